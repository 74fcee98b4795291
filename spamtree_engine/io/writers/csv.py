"""A CSV has a row for each cell and step. It cannot state a projection, so it has degrees too."""

from pathlib import Path
from typing import Any

import pandas as pd

from spamtree_engine.data.places import Places
from spamtree_engine.io.formats.delimited import write_table
from spamtree_engine.io.georeference import axis_labels, is_lonlat
from spamtree_engine.io.tiled import Tiled


def write(maps: Tiled, path: Path) -> None:
    crs = maps.grid.crs
    for number, (step, window, tile) in enumerate(maps.indexed()):
        x, y = (axis.ravel() for axis in window.centres(maps.grid))
        columns: dict[str, Any] = dict(zip(axis_labels(crs), (x, y), strict=True))
        if crs is not None and not is_lonlat(crs):
            columns["lon"], columns["lat"] = Places(x, y, crs).lonlat()
        columns |= {"time": maps.steps.labels[step[0]]} if maps.steps else {}
        columns |= {name: values.ravel() for name, values in zip(maps.layers, tile, strict=True)}
        write_table(pd.DataFrame(columns), path, append=number > 0)
