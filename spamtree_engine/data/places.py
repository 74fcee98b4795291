"""Places are points in some coordinate system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer

from spamtree_engine.arrays import Bools, Floats, Ints

LONLAT = CRS.from_epsg(4326)


@dataclass(frozen=True, eq=False)
class Places:
    """Places are where something was measured or is to be predicted.

    x, y: (n,), east first whatever the CRS's own axis order; NaN where a row has no location.
    crs: None for planar coordinates in an unknown unit.
    labels: what the input calls x and y.
    columns: the input's other numeric columns, each (n,), from which covariates may be read.
    texts: the same for its columns of text, which may name classes.
    interior: (n, m, 2), for places that are areas, x and y of points that are spread evenly over
        each. See `data.interior`.
    times: (n,), when, if that matters. See `data.steps`.
    written: all the input's other columns, as it has them. `take` leaves them behind.
    """

    x: Floats
    y: Floats
    crs: CRS | None
    labels: tuple[str, str] = ("x", "y")
    columns: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, np.ndarray] = field(default_factory=dict)
    interior: Floats | None = None
    times: np.ndarray | None = None
    written: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, index: slice | Ints | Bools) -> "Places":
        columns = {name: column[index] for name, column in self.columns.items()}
        texts = {name: column[index] for name, column in self.texts.items()}
        interior, times = (None if x is None else x[index] for x in (self.interior, self.times))
        position = self.x[index], self.y[index], self.crs, self.labels
        return Places(*position, columns, texts, interior, times)

    def at_time(self, time: np.generic) -> "Places":
        return replace(self, times=np.full(len(self), time))

    def at_each(self, times: np.ndarray) -> "Places":
        """Return the first place at each of some times, then the second, and so on."""
        repeated = self.take(np.arange(len(self)).repeat(len(times)))
        return replace(repeated, times=np.tile(times, len(self)))

    def to(self, crs: CRS | None) -> tuple[Floats, Floats]:
        """Return x and y in another system, with NaN where it has no such place."""
        if crs is None or self.crs is None or crs == self.crs:
            return self.x, self.y
        y = self.y
        if self.crs.is_geographic:  # rounding puts a grid's last row just beyond the pole
            y = np.where(np.abs(y) <= 90.001, np.clip(y, -90, 90), y)
        x, y = _transformer(self.crs, crs).transform(self.x, y)
        found = np.isfinite(x) & np.isfinite(y)
        return np.where(found, x, np.nan), np.where(found, y, np.nan)

    def lonlat(self) -> tuple[Floats, Floats]:
        """Return longitude in −180..180 and latitude. The places must have a CRS."""
        lon, lat = self.to(LONLAT)
        return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon), lat


@lru_cache(maxsize=64)
def _transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)
