"""The domain is the space in which distances are measured."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats
from spamtree_engine.data.places import LONLAT, Places

EARTH_RADIUS_KM = 6371.0088
MOST_AXES = 3  # that the kernels of the tree and the solver take

# Beyond this angle from their centre, a flat map would distort the data's distances by over 5%.
_WIDEST_FLAT_DEGREES = 35.0


class Axis(NamedTuple):
    """An axis has a name, as in the parameter `trend_x`, and points in a direction."""

    name: str
    direction: str


@dataclass(frozen=True, eq=False)
class Domain(ABC):
    """A domain gives Euclidean coordinates, centred on the data and with a diameter of one.

    centre, diameter: in km, or in the data's own unit if they have no CRS.
    """

    axes: ClassVar[tuple[Axis, ...]]

    centre: Floats
    diameter: float

    @staticmethod
    def around(groups: Sequence[Places]) -> "Domain":
        """Choose the domain for these places, of which all or none have a CRS.

        Regional data are projected stereographically around their centre, which keeps small circles
        round and has no trouble with the date line or a pole. Data that span much of the globe stay
        on the sphere. Data with no CRS are taken as they are.
        """
        outlines = [_outline(places) for places in groups]
        if groups[0].crs is None:
            return Plane(*extent([np.c_[each.x, each.y] for each in outlines]), None)
        directions = np.vstack([unit_vectors(places) for places in outlines])
        x, y, z = middle = extent([directions])[0]
        least_cosine = np.nanmin(directions @ middle) / max(float(np.linalg.norm(middle)), 1e-12)
        if least_cosine < np.cos(np.radians(_WIDEST_FLAT_DEGREES)):
            return Sphere(*extent([EARTH_RADIUS_KM * directions]))
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        scale = np.sqrt((1 + least_cosine) / 2)  # shares the distortion between centre and rim
        crs = CRS(
            f"+proj=stere +lon_0={lon:.4f} +lat_0={lat:.4f} +k_0={scale:.5f} +datum=WGS84 +units=km"
        )
        return Plane(*extent([np.column_stack(each.to(crs)) for each in outlines]), crs)

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> "Domain":
        """Return the domain that `to_dict` described."""
        size = np.array(values["centre"], dtype=float), float(values["diameter"])
        if values["kind"] == "sphere":
            return Sphere(*size)
        return Plane(*size, values["projection"] and CRS(values["projection"]))

    def to_dict(self) -> dict[str, Any]:
        """Describe the domain in plain values."""
        kind = type(self).__name__.lower()
        return {"kind": kind, "centre": self.centre.tolist(), "diameter": self.diameter}

    @property
    def dimensions(self) -> int:
        return len(self.axes)

    @property
    def has_compass(self) -> bool:
        """Tell whether the first two axes point east and north everywhere, as anisotropy needs."""
        return [axis.direction for axis in self.axes[:2]] == ["east", "north"]

    @property
    def has_crs(self) -> bool:
        """Tell whether the data are placed on the Earth."""
        return True

    @property
    def unit(self) -> str:
        """Return the unit of `diameter`; empty if unknown."""
        return "km" if self.has_crs else ""

    def coords(self, places: Places) -> Floats:
        """Return the model coordinates of some places, (n, dimensions)."""
        return (self._embed(places) - self.centre) / self.diameter

    def places(self, coords: Floats) -> Places:
        """Invert `coords`, to longitude and latitude if the data have a CRS."""
        found = self.unprojected(coords)
        return Places(*found.lonlat(), LONLAT, ("lon", "lat")) if self.has_crs else found

    @abstractmethod
    def unprojected(self, coords: Floats) -> Places:
        """Invert `coords`, to whichever system takes the least work."""

    @abstractmethod
    def _embed(self, places: Places) -> Floats:
        """Return the position of each place along each axis, in the domain's unit."""


@dataclass(frozen=True, eq=False)
class Plane(Domain):
    """A plane is a flat map, in a projection or else in the data's own x and y."""

    axes = (Axis("x", "east"), Axis("y", "north"))

    projection: CRS | None

    @property
    def has_crs(self) -> bool:
        return self.projection is not None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"projection": self.projection and self.projection.srs}

    def unprojected(self, coords: Floats) -> Places:
        x, y = (coords * self.diameter + self.centre).T[:2]
        return Places(x, y, self.projection)

    def _embed(self, places: Places) -> Floats:
        return np.column_stack(places.to(self.projection))


@dataclass(frozen=True, eq=False)
class Sphere(Domain):
    """The sphere has Earth-centred coordinates, so that distances are chords."""

    axes = (Axis("x", "0°N 0°E"), Axis("y", "0°N 90°E"), Axis("z", "the North Pole"))

    def unprojected(self, coords: Floats) -> Places:
        x, y, z = (coords * self.diameter + self.centre).T
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return Places(lon, lat, LONLAT)

    def _embed(self, places: Places) -> Floats:
        return EARTH_RADIUS_KM * unit_vectors(places)


def _outline(places: Places, most: int = 20_000) -> Places:
    """Return enough places to show the extent: an even sample, and the extremes."""
    extremes = [pick(axis) for axis in (places.x, places.y) for pick in (np.argmin, np.argmax)]
    return places.take(np.r_[np.arange(0, len(places), 1 + len(places) // most), extremes])


def extent(groups: Sequence[Floats]) -> tuple[Floats, float]:
    """Return the centre and the diagonal of the box around some (n, d) positions."""
    positions = np.vstack(groups)
    low, high = np.nanmin(positions, axis=0), np.nanmax(positions, axis=0)
    return (low + high) / 2, float(np.linalg.norm(high - low))


def unit_vectors(places: Places) -> Floats:
    """Return the direction of each place from the Earth's centre, (n, 3)."""
    lon, lat = np.radians(places.lonlat())
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
