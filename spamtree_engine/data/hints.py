"""Some mistakes in reading show only when layers are put side by side."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer

_SAMPLE = 10_000  # places that stand for a layer


def swap_hint(first: Layer, second: Layer) -> str:
    """Return a sentence if swapped degrees would explain why two layers do not overlap."""
    for suspect, other in ((first, second), (second, first)):
        if suspect.kind == "points" and suspect.crs and suspect.crs.is_geographic and other.crs:
            own, theirs = (_lonlat(layer) for layer in (suspect, other))
            low, high = np.nanmin(theirs, axis=0), np.nanmax(theirs, axis=0)
            if ((own[:, ::-1] >= low) & (own[:, ::-1] <= high)).all(axis=1).mean() > 0.1:
                return (
                    f" The longitude and latitude of '{suspect.name}' look swapped: exchange their"
                    " names in the file, or say FILE::coordinates=EAST,NORTH."
                )
    return ""


def tile_hints(outcomes: Sequence[Layer]) -> list[str]:
    """Return a note, if rasters of different names lie side by side on one grid."""
    last_of_each = {layer.name: layer for layer in outcomes}.values()
    grids = [(x.name, x.geometry) for x in last_of_each if isinstance(x.geometry, Grid)]
    tiled = {layer.name for layer in outcomes if layer not in last_of_each}
    for (name, a), (other, b) in combinations(grids, 2):
        if not {name, other} & tiled and _side_by_side(a, b):
            return [
                f"'{name}' and '{other}' lie side by side, and are fitted as two variables. If they"
                " are tiles of one, name their files by a pattern, such as 'lst_*.tif'."
            ]
    return []


def _lonlat(layer: Layer) -> np.ndarray:
    places, _ = layer.observations()
    return np.column_stack(places.take(slice(None, None, 1 + len(places) // _SAMPLE)).lonlat())


def _side_by_side(a: Grid, b: Grid) -> bool:
    if a.crs != b.crs or not np.isclose(a.transform[0], b.transform[0]):
        return False
    corners = np.array([[0, b.shape[0] - 1.0], [0, b.shape[1] - 1.0]])
    within = np.array(a.index(*b.position(*corners)))
    shared = np.minimum(within.max(axis=1) + 1, a.shape) - np.maximum(within.min(axis=1), 0)
    return bool((shared < 0.1 * np.minimum(a.shape, b.shape)).any())
