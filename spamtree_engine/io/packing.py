"""Stored numbers to physical values, by the attributes that NetCDF and HDF share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.io.wording import counted, number


def numeric_attribute(attributes: Mapping[str, Any], *keys: str) -> np.ndarray:
    """The numbers in the first of these attributes that has any, even if written as text."""
    for key in keys:
        value = np.atleast_1d(attributes.get(key, []))
        if value.dtype.kind in "US":
            try:
                value = np.array(str(value[0]).replace(",", " ").rstrip("f").split(), dtype=float)
            except ValueError:
                continue
        if value.size:
            return value
    return np.array([])


def scaling(attributes: Mapping[str, Any]) -> tuple[float, float]:
    """The stated scale and offset; 0.01 in single precision is read as 0.01."""
    scale = numeric_attribute(attributes, "scale_factor")
    offset = numeric_attribute(attributes, "add_offset")
    return float(str(scale[0])) if scale.size else 1.0, float(
        str(offset[0])
    ) if offset.size else 0.0


def unpack(
    name: str, stored: np.ndarray, attributes: Mapping[str, Any], scale: float, offset: float
) -> tuple[Floats, list[str]]:
    """stored · scale + offset, with NaN for fill values and those outside the valid range."""
    signed = stored.dtype
    if signed.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{signed.itemsize}")

    def as_stored(numbers: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "u" and numbers.dtype.kind == "i" and signed.kind == "i":
            return numbers.astype(stored.dtype)
        with np.errstate(over="ignore"):
            return numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers

    values = stored.astype(np.float64)
    notes = scale_values(name, values, scale, offset)
    for key in ("_FillValue", "missing_value"):
        values[np.isin(stored, as_stored(numeric_attribute(attributes, key)))] = np.nan

    low = numeric_attribute(attributes, "valid_range", "valid_min")[:1]
    high = numeric_attribute(attributes, "valid_range", "valid_max")[-1:]
    outside = np.zeros(values.shape, dtype=bool)
    for limit, sign in ((low, -1), (high, 1)):
        if limit.size and limit.dtype.kind == "f" and stored.dtype.kind != "f":
            # A limit of the unpacked type is in unpacked units.
            outside |= sign * (values - limit[0]) > abs(scale) / 2
        elif limit.size:
            bound = as_stored(limit)[0]
            outside |= stored > bound if sign > 0 else stored < bound
    if dropped := int((outside & ~np.isnan(values)).sum()):
        values[outside] = np.nan
        notes.append(f"dropped {counted(dropped, 'value')} of {name!r} outside its valid range.")
    return values, notes


def scale_values(name: str, values: Floats, scale: float, offset: float) -> list[str]:
    """Apply a scale and an offset in place, and say so."""
    if (scale, offset) == (1, 0):
        return []
    values *= scale
    values += offset
    shift = f" {'+' if offset > 0 else '−'} {number(abs(offset))}" if offset else ""
    return [f"{name!r} was unpacked as stored value × {number(scale)}{shift}."]
