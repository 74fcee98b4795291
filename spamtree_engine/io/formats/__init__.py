"""Each format has a module, which is imported only when a file of that format is met.

A format of rows has `read_table(source)`. A format of named arrays has `open_contents(path)`, and
leaves their meaning to `io.cf`. `gdal` and `grib` have `read_layers(source)`. Their messages and
notes leave out the file's name, which the caller adds. `frames` and `labelled` do the same for
objects in memory, and `isolated` runs the formats whose libraries can hang.
"""
