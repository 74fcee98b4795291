"""A misplaced station lies far from all the others, as when its longitude has lost its sign."""

from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import EARTH_RADIUS_KM, unit_vectors
from spamtree_engine.data.places import Places

_FEWEST = 10  # stations, to have an extent that one can lie beyond
_MOST = 0.05  # of the stations; more are a network of their own
# Multiples of the others' radius, beyond which a station is misplaced: whatever the cause, and if
# a common slip would put it among them.
_REMOTE, _REMOTE_BY_A_SLIP = 10.0, 2.0


class Stray(NamedTuple):
    """A stray is one of some places.

    distance: from the middle of the others, in km, or in their own unit if they have no CRS.
    slip: the mistake that would explain it, in words; empty if none would.
    """

    position: int
    distance: float
    slip: str


def strays(places: Places) -> list[Stray]:
    """Return the few places that lie far beyond the radius which holds all the others."""
    if (count := len(places)) < _FEWEST:
        return []
    points = _embedded(places)
    middle = np.nanmedian(points, axis=0)
    distances = np.nan_to_num(np.linalg.norm(points - middle, axis=1))
    farthest = np.argsort(-distances)[: max(int(_MOST * count), 2) + 1]
    beyond = distances[farthest[:-1]] > _REMOTE_BY_A_SLIP * distances[farthest[1:]]
    found: dict[int, Stray] = {}
    for inner in (np.flatnonzero(beyond) + 1).tolist():
        radius, outer = distances[farthest[inner]], farthest[:inner]
        others, slips = np.delete(points, outer, axis=0), _slips(places.take(outer))
        low, high = np.nanmin(others, axis=0), np.nanmax(others, axis=0)
        for i, position in enumerate(outer.tolist()):
            mended = (x for x, at in slips.items() if _is_inside(at[i], low, high))
            slip = next(mended, "")
            if radius and (slip or distances[position] > _REMOTE * radius):
                found[position] = Stray(position, _along_ground(distances[position], places), slip)
    return sorted(found.values())


def _embedded(places: Places) -> Floats:
    return EARTH_RADIUS_KM * unit_vectors(places) if places.crs else np.c_[places.x, places.y]


def _along_ground(chord: float, places: Places) -> float:
    across = 2 * EARTH_RADIUS_KM
    return float(across * np.arcsin(min(chord / across, 1)) if places.crs else chord)


def _slips(places: Places) -> dict[str, Floats]:
    """Return where some places would be without each common mistake in writing degrees."""
    x, y, crs = places.x, places.y, places.crs
    if not (crs and crs.is_geographic):
        return {}
    mended = {
        "its longitude may have the wrong sign": (-x, y),
        "its latitude may have the wrong sign": (x, -y),
        "its longitude and latitude may be swapped": (y, x),
    }
    return {slip: _embedded(Places(*pair, crs)) for slip, pair in mended.items()}


def _is_inside(point: Floats, low: Floats, high: Floats) -> bool:
    """Tell whether a point is in a box, or just outside as a station on the rim may be."""
    return bool(np.linalg.norm(point - point.clip(low, high)) <= 0.05 * np.linalg.norm(high - low))
