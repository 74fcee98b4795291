"""Stored numbers to physical values, by the attributes that NetCDF and HDF share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.source import Source
from spamtree_engine.io.gaps import check_codes, drop_given, drop_undeclared, fill_warnings
from spamtree_engine.io.wording import counted, number

# Products outside the CF conventions have their own words.
_SCALES = ("scale_factor", "ScaleFactor", "Scale_Factor", "Slope")
_OFFSETS = ("add_offset", "Offset", "Add_Offset", "Intercept")
_FILLS = ("_FillValue", "missing_value", "MissingValue", "FillValue", "CodeMissingValue")


def numeric_attribute(attributes: Mapping[str, Any], *keys: str) -> np.ndarray:
    """The numbers in the first of these attributes that has any, even if written as text."""
    for key in keys:
        value = np.atleast_1d(attributes.get(key, []))
        if value.dtype.kind in "US":
            try:
                value = np.array(str(value[0]).replace(",", " ").rstrip("f").split(), dtype=float)
            except (ValueError, IndexError):
                continue
        if value.size and value.dtype.kind in "iuf":
            return value.ravel()
    return np.array([])


def scaling(attributes: Mapping[str, Any]) -> tuple[float, float]:
    """The stated scale and offset; 0.01 in single precision is read as 0.01."""
    scale = numeric_attribute(attributes, *_SCALES)
    offset = numeric_attribute(attributes, *_OFFSETS, *["offset"] * scale.size)
    return (
        float(str(scale[0])) if scale.size else 1.0,
        float(str(offset[0])) if offset.size else 0.0,
    )


def unpack(
    name: str, stored: np.ndarray, attributes: Mapping[str, Any], source: Source | None = None
) -> tuple[Floats, list[str]]:
    """stored · scale + offset, with NaN for fill values and those outside the valid range.

    source: for data, as opposed to coordinates, which may also have undeclared codes.
    """
    scale, offset = scaling(attributes)
    signed = stored.dtype
    if signed.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{signed.itemsize}")

    def as_stored(numbers: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "u" and numbers.dtype.kind == "i" and signed.kind == "i":
            return numbers.astype(stored.dtype)
        with np.errstate(over="ignore"):
            return numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers

    with np.errstate(invalid="ignore"):  # a signalling NaN
        values = stored.astype(np.float64)
    kept = (source and source.keep) or []
    for key in _FILLS:
        fills = as_stored(numeric_attribute(attributes, key))
        values[np.isin(stored, fills[~np.isin(fills, kept)])] = np.nan

    notes = []
    low = numeric_attribute(attributes, "valid_range", "valid_min")[:1]
    high = numeric_attribute(attributes, "valid_range", "valid_max")[-1:]
    outside = np.zeros(values.shape, dtype=bool)
    for limit, sign in ((low, -1), (high, 1)):
        if limit.size and limit.dtype.kind == "f" and stored.dtype.kind != "f":
            # A limit of the unpacked type is in unpacked units.
            outside |= sign * (values * scale + offset - limit[0]) > abs(scale) / 2
        elif limit.size:
            bound = as_stored(limit)[0]
            outside |= stored > bound if sign > 0 else stored < bound
    if dropped := int((outside & ~np.isnan(values)).sum()):
        values[outside] = np.nan
        notes.append(f"dropped {counted(dropped, 'value')} of {name!r} outside its valid range.")
    if source is None:
        return values, _scale(name, values, scale, offset) + notes
    return values, to_physical(name, values, scale, offset, source) + notes


def to_physical(
    name: str, values: Floats, scale: float, offset: float, source: Source
) -> list[str]:
    """Drop the codes for missing data from stored values, and scale the rest, in place."""
    scale = scale if source.scale is None else source.scale
    offset = offset if source.offset is None else source.offset
    kept = source.keep or ()
    check_codes(name, values, source)
    notes: list[str] = []
    unseen: list[float] = []
    for code in source.missing or ():  # as it is stored, or else as it comes out
        found = drop_given(name, values, [code])
        notes, unseen = notes + found, unseen + [code] * (not found)
    # A scale with many digits was made to fill the type's range, so that 32767 is a value.
    if (scale, offset) != (1, 0) and scale == float(f"{scale:.3g}"):
        notes += drop_undeclared(name, values, kept)
    notes += _scale(name, values, scale, offset) + drop_given(name, values, unseen)
    return notes + drop_undeclared(name, values, kept) + fill_warnings(name, values, kept)


def _scale(name: str, values: Floats, scale: float, offset: float) -> list[str]:
    if (scale, offset) == (1, 0):
        return []
    values *= scale
    values += offset
    shift = f" {'+' if offset > 0 else '−'} {number(abs(offset))}" if offset else ""
    return [f"{name!r} was unpacked as stored value × {number(scale)}{shift}."]
