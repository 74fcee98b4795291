"""The plane on which a map is drawn, and the part of it that is on screen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike
from pyproj import CRS

from spamtree_engine import Grid, Layer, Places
from spamtree_engine.frontend import LONLAT, Floats

Bounds = tuple[float, float, float, float]  # left, bottom, right, top

_REGIONAL = np.cos(np.radians(65))  # data further than this from their centre get a world map
EQUATOR = 2 * np.pi * 6378137  # metres
PROJECTIONS = {
    "Automatic": "automatic",
    "Equal area": "equal_area",
    "Mercator": "mercator",
    "Longitude and latitude": "lonlat",
}


@dataclass(frozen=True)
class Viewport:
    """Bounds in a frame's coordinates, and their size in pixels."""

    bounds: Bounds
    width: int
    height: int

    @classmethod
    def around(
        cls, bounds: Bounds, width: int, height: int, margins: tuple[float, float] = (0, 0)
    ) -> Self:
        """Return the closest view with square pixels that holds `bounds`.

        margins: the pixels to keep free below and above, as long as that leaves half the height.
        """
        (left, bottom, right, top), (below, above) = bounds, margins
        room = max(height - below - above, height / 2)
        pixel = max((right - left) / width, (top - bottom) / room)
        x, y = (left + right) / 2, (bottom + top + (above - below) * pixel) / 2
        dx, dy = pixel * width / 2, pixel * height / 2
        return cls((x - dx, y - dy, x + dx, y + dy), width, height)

    def is_close(self, other: "Viewport") -> bool:
        """Return whether two views have the same size, and are within half a pixel."""
        apart = np.abs(np.subtract(self.bounds, other.bounds)).max()
        return (self.width, self.height) == (other.width, other.height) and apart < self.pixel / 2

    @property
    def pixel(self) -> float:
        return (self.bounds[2] - self.bounds[0]) / self.width

    @property
    def transform(self) -> Affine:
        """From column and row, counted from the top left corner, to x and y."""
        left, bottom, _, top = self.bounds
        return Affine(self.pixel, 0, left, 0, (bottom - top) / self.height, top)

    def mesh(self, size: int) -> tuple[Floats, Floats]:
        """Return x and y of size × size places over the view, row by row from the bottom."""
        left, bottom, right, top = self.bounds
        x, y = np.meshgrid(np.linspace(left, right, size), np.linspace(bottom, top, size))
        return x.ravel(), y.ravel()


@dataclass(frozen=True)
class Frame:
    """A projection that is true to scale at a region's centre, a world map, or a bare plane.

    centre: longitude and latitude, for a region.
    home: the bounds that show all the data.
    projection: "automatic" is equal-area for a region, and degrees for the world.
    """

    located: bool
    centre: tuple[float, float] | None = None
    home: Bounds = (-180, -90, 180, 90)
    projection: str = "automatic"

    @classmethod
    def around(cls, layers: Sequence[Layer], projection: str = "automatic") -> Self:
        """Return the frame for some layers. Those with no CRS count only if none has one."""
        located = [layer for layer in layers if layer.crs is not None]
        samples = [_sample(layer) for layer in located or layers]
        frame = cls(bool(located), _centre(samples) if located else None, projection=projection)
        x, y = np.concatenate([frame.project(places) for places in samples], axis=1)
        if located and projection == "mercator":  # which has no room for the poles
            y = y.clip(-frame.girth / 2, frame.girth / 2)
        left, bottom, right, top = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
        pad = 0.03 * max(right - left, top - bottom) or (1e4 if frame.centre else 1.0)
        return replace(frame, home=(left - pad, bottom - pad, right + pad, top + pad))

    @property
    def in_degrees(self) -> bool:
        return self.located and not self.centre and self.projection in ("automatic", "lonlat")

    @property
    def meridian(self) -> float:
        """The longitude in the middle."""
        return self.centre[0] if self.centre else 0.0

    @property
    def girth(self) -> float:
        """The width of the world, on a map that is cut open opposite its meridian; else inf."""
        if not self.located or (self.centre and self.projection in ("automatic", "equal_area")):
            return np.inf
        return 360 if self.in_degrees else EQUATOR * np.cos(np.radians(self._true_latitude))

    @cached_property
    def crs(self) -> CRS | None:
        if not self.located or self.in_degrees:
            return LONLAT if self.located else None
        if self.centre and self.girth == np.inf:
            return CRS(f"+proj=laea +lon_0={self.meridian} +lat_0={self.centre[1]} +ellps=WGS84")
        name = {"equal_area": "eqearth", "mercator": "merc", "lonlat": "eqc"}[self.projection]
        return CRS(f"+proj={name} +lon_0={self.meridian} +lat_ts={self._true_latitude} +R=6378137")

    @property
    def _true_latitude(self) -> float:
        return float(np.clip(self.centre[1], -80, 80)) if self.centre else 0.0

    def holds(self, layer: Layer) -> bool:
        return (layer.crs is not None) == self.located

    def project(self, places: Places) -> tuple[Floats, Floats]:
        return places.lonlat() if self.in_degrees else places.to(self.crs)

    def project_lines(self, places: Places) -> Floats:
        """Project lines separated by NaN to (n, 2), breaking them where the map is cut open."""
        points = np.column_stack(self.project(places))
        jumps = np.flatnonzero(np.abs(np.diff(points[:, 0])) > self.girth / 2)
        return np.insert(points, jumps + 1, np.nan, axis=0)

    def places(self, points: ArrayLike) -> Places:
        """Convert (n, 2) on the map to longitude and latitude, or to the plane's x and y."""
        x, y = np.reshape(points, (-1, 2)).astype(float).T
        places = Places(x, y, self.crs)
        return Places(*places.lonlat(), LONLAT) if self.located else places

    def describe(self, bounds: Bounds) -> list[float]:
        """Return a zoom that holds in any projection: its middle, and its size in km."""
        low, high = np.reshape(bounds, (2, 2))
        middle = self.places((low + high) / 2)
        zoom = np.r_[middle.x, middle.y, (high - low) * self._kilometres]
        return [float(f"{value:.9g}") for value in zoom] if np.isfinite(zoom).all() else []

    def recall(self, zoom: Sequence[float]) -> Bounds | None:
        """Return the bounds of a zoom from `describe`; None if it is not on this map."""
        if not zoom:
            return None
        x, y, *size = np.reshape(zoom, (4, 1)).astype(float)
        middle = np.ravel(self.project(Places(x, y, LONLAT if self.located else None)))
        half = np.ravel(size) / self._kilometres / 2
        left, bottom, right, top = bounds = np.r_[middle - half, middle + half].tolist()
        return (left, bottom, right, top) if np.isfinite(bounds).all() and half.min() > 0 else None

    @property
    def _kilometres(self) -> float:
        """In a unit of the map."""
        return EQUATOR / 360e3 if self.in_degrees else 1e-3 if self.located else 1.0


def _sample(layer: Layer) -> Places:
    """Return enough places to know a layer's extent."""
    layer = layer.over_all_steps()
    if not isinstance(layer.geometry, Grid):
        return layer.observations()[0]
    valid = np.isfinite(layer.values)
    step = max(1, max(valid.shape) // 200)
    rows, columns = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    # The first and last valid cells of some rows and columns outline the data, not the file.
    rows, columns = np.append(rows[::step], rows[-1]), np.append(columns[::step], columns[-1])
    across, down = valid[rows], valid[:, columns]
    left, right = across.argmax(axis=1) - 0.5, valid.shape[1] - across[:, ::-1].argmax(axis=1) - 0.5
    top, bottom = down.argmax(axis=0) - 0.5, valid.shape[0] - down[::-1].argmax(axis=0) - 0.5
    row = np.concatenate([rows, rows, top, bottom]).astype(np.float64)
    column = np.concatenate([left, right, columns, columns]).astype(np.float64)
    return Places(*layer.geometry.position(row, column), layer.crs)


def _centre(samples: list[Places]) -> tuple[float, float] | None:
    """Return the middle of some places on the sphere; None if they are too spread out."""
    lon, lat = np.radians(np.concatenate([places.lonlat() for places in samples], axis=1))
    vectors = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = middle = np.nanmean(vectors, axis=0)
    if np.nanmin(vectors @ middle) <= _REGIONAL * np.linalg.norm(middle):
        return None
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(1)
    return float(centre[0]), float(centre[1])
