"""Land, lakes, coasts and borders, at the detail that a view can show."""

from functools import cache, lru_cache

import numpy as np
import rasterio.features

from spamtree_app.folders import ASSETS
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.places import LONLAT, Places

KINDS = ("land", "lakes", "states", "borders", "coasts")

# An azimuthal projection tears at the far side of the Earth, 12,742 km from its centre.
_REACH = 12.5e6


class Lines:
    """Lines or rings, from (n, 2) coordinates with a row of NaN after each.

    reach: lines that stray further than this from the origin are left out.
    """

    def __init__(self, points: Floats, reach: float = np.inf) -> None:
        self._points = points = np.vstack([points, [np.nan, np.nan]])
        ends = np.flatnonzero(np.isnan(points[:, 0])) + 1
        self._lengths = np.diff(ends, prepend=0)
        starts = ends - self._lengths
        self._low, self._high = np.fmin.reduceat(points, starts), np.fmax.reduceat(points, starts)
        self._near = np.fmax.reduceat(np.hypot(*points.T), starts) < reach

    def within(self, view: Viewport) -> Floats:
        """The vertices that make a difference to a view, in the same form."""
        corner, far_corner = view.bounds[:2], view.bounds[2:]
        overlaps = ((self._high >= corner) & (self._low <= far_corner)).all(axis=1)
        large = (self._high - self._low).max(axis=1) > view.pixel
        points = self._points[np.repeat(self._near & overlaps & large, self._lengths)]

        # Of a run of vertices in one pixel, the first is enough. A run in one of the eight regions
        # around the view needs its last as well.
        column, row = np.floor((points - corner) / view.pixel).T
        across = (column > view.width + 2).astype(int) - (column < -2)
        up = (row > view.height + 2).astype(int) - (row < -2)
        outside = (across != 0) | (up != 0)
        place = np.where(outside, 3 * across + up - 1e9, column + row * (view.width + 8))
        changes = np.diff(place, prepend=np.nan, append=np.nan) != 0
        return points[changes[:-1] | (changes[1:] & outside)]


@lru_cache(maxsize=4)
def outlines(frame: Frame, view: Viewport) -> dict[str, Floats]:
    """For each kind, (n, 2) coordinates of lines or rings with a row of NaN after each."""
    return {kind: lines.within(view) for kind, lines in _projected(frame).items()}


@lru_cache(maxsize=2)
def land_mask(frame: Frame, view: Viewport) -> Bools:
    """(height, width), top row first: the pixels that touch land, in a regional frame."""
    points = outlines(frame, view)["land"]
    rings = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)
    shapes = [{"type": "Polygon", "coordinates": [r[:-1].tolist()]} for r in rings if len(r) > 4]
    mask = np.zeros((view.height, view.width), np.uint8)
    if shapes:
        rasterio.features.rasterize(shapes, out=mask, transform=view.transform, all_touched=True)
    return mask.astype(bool)


def on_land(places: Places, frame: Frame) -> Bools:
    """Which places are on land or at its edge, in a regional frame."""
    view = Viewport.around(frame.home, 400, 400)
    column, row = np.nan_to_num(~view.transform @ frame.project(places)).clip(0, 399).astype(int)
    return land_mask(frame, view)[row, column]


@cache
def _world() -> dict[str, Places]:
    with np.load(ASSETS / "outlines.npz") as stored:
        points = stored["points"].cumsum(axis=0) / 1000
        points[0] = np.nan
        lines = {kind: points[stored[kind].cumsum()] for kind in KINDS}
    return {kind: Places(line[:, 0], line[:, 1], LONLAT) for kind, line in lines.items()}


@lru_cache(maxsize=4)
def _projected(frame: Frame) -> dict[str, Lines]:
    projected = dict.fromkeys(KINDS, Lines(np.empty((0, 2))))
    if frame.located:
        # On a world map, rings are broken at the date line and cannot be filled.
        for kind in KINDS[1:] if frame.is_world else KINDS:
            projected[kind] = Lines(frame.project_lines(_world()[kind]), _REACH)
    return projected
