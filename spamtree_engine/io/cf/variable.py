"""One array with named dimensions and attributes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cftime
import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.io.packing import scaling, unpack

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
    "lon": r"(nav_|station_|x)?(lon|long|longitude)s?(_rho|_\d)?",
    "lat": r"(nav_|station_|x)?(lat|latitude)s?(_rho|_\d)?",
    "x": r"xc?|rlon|easting",
    "y": r"yc?|rlat|northing",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that is read only when, and as far as, it is needed.

    sizes: the length of each dimension, in stored order.
    stored: anything that gives the stored numbers when indexed.
    """

    name: str
    group: str
    sizes: dict[str, int]
    dtype: np.dtype
    attributes: Mapping[str, Any]
    stored: Any

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_time(self) -> bool:
        return " since " in self.text("units")

    @cached_property
    def axis(self) -> str | None:
        """'lon', 'lat', 'x' or 'y' if this is a horizontal coordinate."""
        if not self.is_numeric or not self.sizes:
            return None
        if self.text("standard_name") in _STANDARD_NAMES:
            return _STANDARD_NAMES[self.text("standard_name")]
        for patterns, text in ((_UNITS, self.text("units")), (_NAMES, self.name)):
            for axis, pattern in patterns.items():
                if re.fullmatch(pattern, text.lower()):
                    return axis
        return {"X": "x", "Y": "y"}.get(self.text("axis").upper())

    def text(self, attribute: str) -> str:
        return str(self.attributes.get(attribute, "")).strip()

    def read(self, dims: Sequence[str], steps: Mapping[str, int]) -> tuple[Floats, list[str]]:
        """Physical values along `dims`, in that order, at one step of the other dimensions."""
        kept = [dim for dim in self.sizes if dim in dims]
        index = tuple(slice(None) if dim in dims else steps[dim] for dim in self.sizes)
        stored = np.asarray(self.stored[index]).transpose(
            [kept.index(d) for d in dims if d in kept]
        )
        stored = np.ascontiguousarray(stored)
        return unpack(self.name, stored, self.attributes, *scaling(self.attributes))

    def labels(self) -> list[str]:
        """The values of a one-dimensional coordinate as text, dates in ISO form."""
        stored = np.asarray(self.stored[:])
        if stored.dtype.kind == "S":
            rows = stored.reshape(len(stored), -1)
            return [row.tobytes().decode(errors="replace").strip("\0 ") for row in rows]
        if self.is_numeric and scaling(self.attributes) != (1, 0):
            stored = self.read(list(self.sizes), {})[0]
        if self.is_numeric and self.is_time and np.isfinite(stored).all():
            try:
                calendar = self.text("calendar").lower() or "standard"
                dates = cftime.num2date(stored, self.text("units"), calendar)
            except (ValueError, OverflowError):  # such as "months since": the numbers must do
                pass
            else:
                return [
                    date.isoformat(timespec="seconds").removesuffix("T00:00:00") for date in dates
                ]
        return [str(value).removesuffix(".0") for value in stored]
