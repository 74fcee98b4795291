"""This package reads files as layers, and writes results to files."""

from spamtree_engine.io.maps import gridded
from spamtree_engine.io.reading import check_axes, read_layers, read_places
from spamtree_engine.io.safety.confinement import confined
from spamtree_engine.io.writing import check_destination, write_maps, write_table

__all__ = [
    "check_axes",
    "check_destination",
    "confined",
    "gridded",
    "read_layers",
    "read_places",
    "write_maps",
    "write_table",
]
