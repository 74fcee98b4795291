"""The coordinates in which distances are measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats
from spamtree_engine.data.places import LONLAT, Places

EARTH_RADIUS_KM = 6371.0088

# Beyond this angle from their centre, a flat map would distort the data's distances by over 5%.
_WIDEST_FLAT_DEGREES = 35.0


@dataclass(frozen=True, eq=False)
class Frame:
    """Euclidean model coordinates, centred on the data and scaled to a diameter of one.

    Regional data are projected stereographically around their centre, which keeps small circles
    round and has no trouble with the date line or a pole. Data that span much of the globe get
    three coordinates, so that distances are chords. Data with no CRS are taken as they are.

    centre, diameter: in km, or in the data's own unit if they have no CRS.
    """

    projection: CRS | None
    centre: Floats
    diameter: float

    @classmethod
    def around(cls, groups: Sequence[Places]) -> Self:
        """The frame for these places, of which all or none have a CRS."""
        outlines = [_thin(places) for places in groups]
        projection = None
        if groups[0].crs is not None:
            projection = _projection(np.vstack([_directions(places) for places in outlines]))
        unscaled = np.vstack([_unscaled(places, projection) for places in outlines])
        low, high = np.nanmin(unscaled, axis=0), np.nanmax(unscaled, axis=0)
        return cls(projection, (low + high) / 2, float(np.linalg.norm(high - low)))

    @property
    def dimensions(self) -> int:
        return len(self.centre)

    @property
    def unit(self) -> str:
        """The unit of `diameter`; empty if unknown."""
        return "" if self.projection is None else "km"

    def coords(self, places: Places) -> Floats:
        """Model coordinates, (n, dimensions)."""
        return (_unscaled(places, self.projection) - self.centre) / self.diameter

    def places(self, coords: Floats) -> Places:
        """The inverse of `coords`, as longitude and latitude if the data have a CRS."""
        x, y, *z = (coords * self.diameter + self.centre).T
        if self.projection is None:
            return Places(x, y, None)
        if z:
            lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z[0], np.hypot(x, y))])
        else:
            lon, lat = Places(x, y, self.projection).lonlat()
        return Places(lon, lat, LONLAT, ("lon", "lat"))


def _thin(places: Places, most: int = 20_000) -> Places:
    """Enough places to show the extent: an even sample and the extremes."""
    extremes = [pick(axis) for axis in (places.x, places.y) for pick in (np.argmin, np.argmax)]
    return places.take(np.r_[np.arange(0, len(places), 1 + len(places) // most), extremes])


def _directions(places: Places) -> Floats:
    lon, lat = np.radians(places.lonlat())
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _projection(directions: Floats) -> CRS:
    """A local projection, or LONLAT itself to ask for chords."""
    x, y, z = middle = (np.nanmin(directions, axis=0) + np.nanmax(directions, axis=0)) / 2
    least_cosine = np.nanmin(directions @ middle) / max(float(np.linalg.norm(middle)), 1e-12)
    if least_cosine < np.cos(np.radians(_WIDEST_FLAT_DEGREES)):
        return LONLAT
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    scale = np.sqrt((1 + least_cosine) / 2)  # shares the distortion between centre and rim
    return CRS(
        f"+proj=stere +lon_0={lon:.4f} +lat_0={lat:.4f} +k_0={scale:.5f} +datum=WGS84 +units=km"
    )


def _unscaled(places: Places, projection: CRS | None) -> Floats:
    if projection is not None and projection.is_geographic:
        return EARTH_RADIUS_KM * _directions(places)
    return np.column_stack(places.to(projection))
