"""A CSV has one row for each cell. It cannot state a projection, so degrees are given too."""

from pathlib import Path

import pandas as pd

from spamtree_engine.data.places import Places
from spamtree_engine.io.formats.delimited import write_table
from spamtree_engine.io.georeference import axis_labels, is_lonlat
from spamtree_engine.io.tiled import Tiled


def write(maps: Tiled, path: Path) -> None:
    crs = maps.grid.crs
    for number, (window, tile) in enumerate(maps.tiles):
        x, y = (axis.ravel() for axis in window.centres(maps.grid))
        columns = dict(zip(axis_labels(crs), (x, y), strict=True))
        if crs is not None and not is_lonlat(crs):
            columns["lon"], columns["lat"] = Places(x, y, crs).lonlat()
        columns |= {name: values.ravel() for name, values in zip(maps.layers, tile, strict=True)}
        write_table(pd.DataFrame(columns), path, append=number > 0)
