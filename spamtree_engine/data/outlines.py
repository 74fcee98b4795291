"""These are the world's land, lakes, coasts and borders. assets/README.md has their credits."""

from functools import cache
from pathlib import Path

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.places import LONLAT, Places


@cache
def world_outlines() -> dict[str, Places]:
    """Return each kind of outline, with a row of NaN after each line."""
    with np.load(Path(__file__).with_name("outlines.npz")) as stored:
        points = stored["points"].cumsum(axis=0) / 1000
        points[0] = np.nan
        lines = {kind: points[stored[kind].cumsum()] for kind in stored.files if kind != "points"}
    return {kind: Places(line[:, 0], line[:, 1], LONLAT) for kind, line in lines.items()}


@cache
def land_rings() -> list[Floats]:
    """Return each piece of land as (n, 2) degrees. Longitudes run on across the date line."""
    land, rings = world_outlines()["land"], []
    for ring in np.split(np.c_[land.x, land.y], np.flatnonzero(np.isnan(land.x)) + 1):
        if len(ring) > 4:
            ring = np.column_stack([np.unwrap(ring[:-1, 0], period=360), ring[:-1, 1]])
            if abs(ring[-1, 0] - ring[0, 0]) > 180:  # Antarctica, which is closed through the pole
                ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90], ring[0]])
            rings.append(ring)
    return rings
