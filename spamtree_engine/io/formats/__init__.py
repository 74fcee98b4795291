"""One module a format, imported only when a file of that format is met.

A format of arrays has `read_layers(source)`, a format of rows has `read_table(path)`. Their
messages and notes leave out the file's name, which the caller adds.
"""
