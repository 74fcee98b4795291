"""A variable is one array with named dimensions and attributes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import cftime
import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.io.packing import scaling, unpack
from spamtree_engine.io.safety import limits
from spamtree_engine.io.safety.isolation import watched
from spamtree_engine.io.selection import step_labels

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "projection_x_angular_coordinate": "x",
    "projection_y_angular_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}
_UNITS = {"lon": r"degrees?[_ ]?e(ast)?", "lat": r"degrees?[_ ]?n(orth)?"}
_NAMES = {
    "lon": r"(nav_|station_|x)?(lon|long|longitude)s?(_rho|_\d|_?2d)?",
    "lat": r"(nav_|station_|x)?(lat|latitude)s?(_rho|_\d|_?2d)?",
    "x": r"xc?|easting",
    "y": r"yc?|northing",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable is an array that is read only when, and as far as, it is needed.

    sizes: the length of each dimension, in stored order.
    stored: anything that gives the stored numbers when indexed.
    notes: what the format had to assume about it.
    """

    name: str
    group: str
    sizes: dict[str, int]
    dtype: np.dtype
    attributes: Mapping[str, Any]
    stored: Any
    notes: Sequence[str] = ()

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_time(self) -> bool:
        return " since " in self.text("units") or self.dtype.kind == "M"

    @property
    def is_vertical(self) -> bool:
        """Return whether this is a depth or a level. A flux, too, may say which way is positive."""
        is_level = re.fullmatch(
            r"([ck]?m|met(er|re)s?|ft|feet|h?pa|[dm]bar)?", self.text("units").lower()
        )
        is_named = self.text("axis") == "Z" or self.text("standard_name") == "depth"
        return is_named or bool(self.text("positive") and is_level)

    @cached_property
    def axis(self) -> str | None:
        """Return 'lon', 'lat', 'x' or 'y' if this is a horizontal coordinate."""
        if not self.is_numeric or not self.sizes:
            return None
        if self.text("standard_name") in _STANDARD_NAMES:
            return _STANDARD_NAMES[self.text("standard_name")]
        if self.name.lower() in ("rlon", "rlat"):  # whatever their units claim
            return "x" if self.name.lower() == "rlon" else "y"
        if self.text("long_name").lower() in ("longitude", "latitude") and self.name in ("x", "y"):
            return self.text("long_name").lower()[:3]
        for patterns, text in ((_UNITS, self.text("units")), (_NAMES, self.name)):
            for axis, pattern in patterns.items():
                if re.fullmatch(pattern, text.lower()):
                    return axis
        return {"X": "x", "Y": "y"}.get(self.text("axis").upper())

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def block(self, dims: Sequence[str], at: Mapping[str, int | slice]) -> np.ndarray:
        """Return stored numbers along `dims`, in that order.

        `at` has a step of each other dimension.
        """
        kept = [dim for dim in self.sizes if dim in dims]
        stored = self._take(tuple(at.get(dim, slice(None)) for dim in self.sizes))
        return np.ascontiguousarray(stored.transpose([kept.index(d) for d in dims if d in kept]))

    def read(self, dims: Sequence[str], at: Mapping[str, int | slice]) -> Floats:
        """Return a coordinate's physical values along `dims`, as `block` does stored ones."""
        whole = (size for dim, size in self.sizes.items() if dim in dims and dim not in at)
        limits.check(math.prod(whole), limits.CELLS, f"values of {self.name!r}")
        return unpack(self.name, self.block(dims, at), self.attributes)[0]

    def reshaped(self, sizes: dict[str, int]) -> "Variable":
        """Return the same numbers, which are read whole, along other dimensions."""
        limits.check_table(math.prod(sizes.values()))
        stored = self._take((slice(None),) * len(self.sizes))
        return replace(self, sizes=sizes, stored=stored.reshape([*sizes.values()]))

    def labels(self) -> list[str]:
        """Return every value as text, row by row: dates in ISO form, and '' for a date that is
        missing.
        """
        limits.check(math.prod(self.sizes.values()), limits.TABLE_CELLS, f"values of {self.name!r}")
        stored = self._take(slice(None))
        if stored.dtype.kind == "S":
            rows = stored.reshape(len(stored), -1)
            return [row.tobytes().decode(errors="replace").strip("\0 ") for row in rows]
        if stored.dtype.kind == "M":
            texts = np.datetime_as_string(stored.ravel(), unit="s").tolist()
            return step_labels([text.replace("NaT", "") for text in texts])
        if self.is_numeric and self.is_time:
            times, index = np.unique(unpack("", stored, self.attributes)[0], return_inverse=True)
            if dates := self._dates(times[np.isfinite(times)]):
                return [dates[i] if i < len(dates) else "" for i in index.ravel().tolist()]
        if self.is_numeric and scaling(self.attributes) != (1, 0):
            stored = unpack("", stored, self.attributes)[0]
        texts = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in stored.ravel())
        return [str(text).removesuffix(".0") for text in texts]

    def _take(self, index: slice | tuple[int | slice, ...]) -> np.ndarray:
        with watched(math.prod(self.sizes.values())):
            return np.asarray(self.stored[index])

    def _dates(self, times: Floats) -> list[str] | None:
        units, calendar = self.text("units"), self.text("calendar").lower() or "standard"
        by_month = re.match(r"(month|year)s? since (\d+)-(\d+)", units, re.IGNORECASE)
        if by_month and calendar != "360_day":  # which the library refuses as being of no length
            counted = np.floor(times * (12 if by_month[1].lower() == "year" else 1) + 1e-6)
            months = (counted + 12 * int(by_month[2]) + int(by_month[3]) - 1).tolist()
            return [f"{month // 12:04.0f}-{month % 12 + 1:02.0f}" for month in months]
        try:
            dates = cftime.num2date(times, units, calendar) + timedelta(seconds=0.5)
        except (ValueError, OverflowError, TypeError):  # the numbers must do
            return None
        return step_labels([date.isoformat(timespec="seconds") for date in dates])
