"""Land, lakes, coasts and borders, at the detail that a view can show."""

from functools import lru_cache

import numpy as np
import rasterio.features

from spamtree_app.plots.frame import Frame, Viewport
from spamtree_engine import Places
from spamtree_engine.frontend import LONLAT, Bools, Floats, land_rings, world_outlines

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
        """Return the vertices that make a difference to a view, in the same form."""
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
    """Return each kind of outline in view, as (n, 2) with a row of NaN after each line."""
    return {kind: lines.within(view) for kind, lines in _projected(frame).items()}


@lru_cache(maxsize=2)
def land_mask(frame: Frame, view: Viewport) -> Bools:
    """Return which pixels touch land, as (height, width) with the top row first."""
    points = outlines(frame, view)["land"]
    rings = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)
    shapes = [{"type": "Polygon", "coordinates": [r[:-1].tolist()]} for r in rings if len(r) > 4]
    mask = np.zeros((view.height, view.width), np.uint8)
    if shapes:
        rasterio.features.rasterize(shapes, out=mask, transform=view.transform, all_touched=True)
    return mask.astype(bool)


def on_land(places: Places, frame: Frame, detail: int = 400) -> Bools:
    """Return which places are on land or at its edge, to one part in `detail` of the frame."""
    view = Viewport.around(frame.home, detail, detail)
    pixels = np.nan_to_num(~view.transform @ frame.project(places))
    column, row = pixels.clip(0, detail - 1).astype(int)
    return land_mask(frame, view)[row, column]


@lru_cache(maxsize=4)
def _projected(frame: Frame) -> dict[str, Lines]:
    if not frame.located:
        return dict.fromkeys(KINDS, Lines(np.empty((0, 2))))
    if frame.girth == np.inf:
        return {
            kind: Lines(frame.project_lines(at), _REACH) for kind, at in world_outlines().items()
        }
    projected = {kind: Lines(frame.project_lines(world_outlines()[kind])) for kind in KINDS[1:]}
    land = _cut_open(frame.meridian)
    return projected | {"land": Lines(np.column_stack(frame.project(land)))}


def _cut_open(meridian: float) -> Places:
    """Return the land as rings that can be filled on a map that ends opposite `meridian`."""
    pieces: list[Floats] = []
    for ring in (own - (meridian, 0) for own in land_rings()):
        west, east = ring[:, 0].min(), ring[:, 0].max()
        for turn in (-360, 0, 360):
            if west + turn < 180 and east + turn > -180:
                pieces += [np.add(ring, (turn, 0)), np.full((1, 2), np.nan)]
    lon, lat = np.vstack(pieces).clip([-179.999, -89.9], [179.999, 89.9]).T
    return Places(lon + meridian, lat, LONLAT)
