"""Stored numbers become physical values, by the attributes that NetCDF and HDF share."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.notes import warning
from spamtree_engine.data.source import Source
from spamtree_engine.io import gaps
from spamtree_engine.io.attributes import (
    as_numbers,
    numeric_attribute,
    plain,
    spellings,
    text_attribute,
)
from spamtree_engine.io.plausibility import (
    class_code_warnings,
    count_warnings,
    misscaling_warnings,
    sign_warnings,
)
from spamtree_engine.io.wording import counted, listed, number

DEFAULT_FILL = "default_fill"  # for the fill value that a format has where a file declares none

_SCALES = ("scale_factor", "slope")
_LOOSE_SCALES = ("scale", "gain", "scaling_factor")  # which are believed only of whole numbers
_OFFSETS = ("offset", "intercept", "scaling_offset")  # which are believed only beside a scale
_FILLS = (
    *("_FillValue", "missing_value", "CodeMissingValue", "miss_value", "missing_data"),
    *("nodata", "nodata_value"),
)
_LIKE_PACKING = re.compile(
    r".*(scal(e|ing)|slope|gain|factor|offset|intercept|multipl|divis).*(?<!err)"
)
_NOT_PACKING = re.compile(r".*(time|utc|zone|projection|meridian|fractional|orig|compress).*")


class Packing(NamedTuple):
    """A packing is what a file declares about its stored numbers: value = stored · scale + offset.

    declared: 'fill' if it has a code for no data, and 'range' if it has a valid range.
    """

    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    declared: gaps.Declared = None


def scaling(attributes: Mapping[str, Any], *, whole: bool = False) -> tuple[float, float]:
    """Return the stated scale and offset; 0.01 in single precision is read as 0.01.

    whole: whether the stored numbers are integers.
    """
    keys = _applied(attributes, whole)
    scale, offset = (
        float(str(as_numbers(attributes[key])[0])) if key else default
        for key, default in zip(keys, (1.0, 0.0), strict=True)
    )
    # Where it has this name, a factor above one is the one by which values were multiplied.
    return 1 / scale if plain(keys[0]) == "scalingfactor" and scale > 1 else scale, offset


def unapplied(name: str, attributes: Mapping[str, Any], *applied: str) -> list[str]:
    """Warn of the other attributes that look like a scale or an offset."""
    found = []
    for key, value in attributes.items():
        word = plain(str(key))
        if key in applied or not _LIKE_PACKING.fullmatch(word) or _NOT_PACKING.fullmatch(word):
            continue
        if not np.isin(numbers := as_numbers(value), (0, 1)).all():
            found.append(f"{key} = {number(numbers[0])}{', …' * (numbers.size > 1)}")
        elif isinstance(value, str) and not numbers.size and re.search(r"\b(0\.0*1|10+)\b", value):
            found.append(f"{key} = {value}")
    text = (
        f"{name!r} has metadata that look like packing and were not applied: {listed(found)}. "
        "If its values are still stored counts, say FILE::scale=FACTOR::offset=NUMBER."
    )
    return [warning(text)] if found else []


def unpack(
    name: str, stored: np.ndarray, attributes: Mapping[str, Any], source: Source | None = None
) -> tuple[Floats, list[str]]:
    """Return stored · scale + offset, with NaN for fill values and those outside the valid range.

    source: for data, as opposed to coordinates, which may also have undeclared codes.
    """
    signed, whole = stored.dtype, stored.dtype.kind in "iu"
    scale, offset = scaling(attributes, whole=whole)
    low = numeric_attribute(attributes, "valid_range", "valid_min")[:1]
    high = numeric_attribute(attributes, "valid_range", "valid_max")[-1:]
    if signed.kind == "i" and _is_unsigned(attributes, signed, low, high):
        stored = stored.astype(f"u{signed.itemsize}")

    def as_stored(numbers: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "u" and numbers.dtype.kind == "i" and signed.kind == "i":
            return numbers.astype(stored.dtype)
        with np.errstate(over="ignore"):
            return numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers

    with np.errstate(invalid="ignore"):  # a signalling NaN
        values = stored.astype(np.float64)
    kept = (source and source.keep) or []
    declared: gaps.Declared = None
    for key in spellings(attributes, *_FILLS, DEFAULT_FILL):
        fills = as_stored(as_numbers(attributes[key]))
        values[np.isin(stored, fills[~np.isin(fills, kept)])] = np.nan
        if key != DEFAULT_FILL and np.isfinite(fills).any():
            declared = "fill"

    outside = np.zeros(values.shape, dtype=bool)
    for limit, sign in ((low, -1), (high, 1)):
        if limit.size and limit.dtype.kind == "f" and stored.dtype.kind != "f":
            # A limit of the unpacked type is in unpacked units.
            outside |= sign * (values * scale + offset - limit[0]) > abs(scale) / 2
        elif limit.size:
            bound = as_stored(limit)[0]
            outside |= stored > bound if sign > 0 else stored < bound
    notes = []
    if dropped := int((outside & ~np.isnan(values)).sum()):
        values[outside] = np.nan
        notes.append(f"dropped {counted(dropped, 'value')} of {name!r} outside its valid range.")
    if source is None:
        return values, _scale(name, values, scale, offset) + notes
    if stored.dtype == np.int8 and not (low.size or spellings(attributes, "_Unsigned")):
        notes += sign_warnings(name, values)
    notes += _drop_flags(name, values, attributes, as_stored, kept)
    if source.scale is None and source.offset is None:
        notes += unapplied(name, attributes, *_applied(attributes, whole))
    units = text_attribute(attributes, "units", "unit")
    packing = Packing(scale, offset, units, "range" if low.size and high.size else declared)
    return values, to_physical(name, values, packing, source) + notes


def to_physical(name: str, values: Floats, packing: Packing, source: Source) -> list[str]:
    """Drop the codes for missing data from stored values, and scale the rest, in place."""
    scale = packing.scale if source.scale is None else source.scale
    offset = packing.offset if source.offset is None else source.offset
    kept, is_packed = source.keep or (), (scale, offset) != (1, 0)
    gaps.check_codes(name, values, source)
    notes: list[str] = []
    unseen: list[float] = []
    for code in source.missing or ():  # as it is stored, or else as it comes out
        found = gaps.drop_given(name, values, [code])
        notes, unseen = notes + found, unseen + [code] * (not found)
    # A scale with many digits was made to fill the type's range, so that 32767 is a value.
    if source.scale is not None or scale == float(f"{scale:.3g}"):
        notes += gaps.drop_undeclared(name, values, kept, packing.declared)
        if packing.declared != "range":
            notes += class_code_warnings(name, values, kept)
    if is_packed:
        notes += _scale(name, values, scale, offset) + gaps.drop_given(name, values, unseen)
        notes += gaps.drop_undeclared(name, values, kept, packing.declared)
    elif source.scale is None and not source.units_of(name):
        notes += count_warnings(name, values, packing.units)
    if offset != packing.offset and packing.units and not source.units_of(name):
        notes.append(
            f"{name!r} is still said to be in {packing.units}. If not, say FILE::units=NAME."
        )
    if source.scale is None and source.offset is None and is_packed:
        notes += misscaling_warnings(name, values, scale, offset, packing.units)
    return notes + gaps.fill_warnings(name, values, kept, packing.declared)


def _applied(attributes: Mapping[str, Any], whole: bool) -> tuple[str, str]:
    """Return the names of the scale and the offset; empty where there is none, or one a band."""

    def first(*keys: str) -> str:
        found = {key: {*as_numbers(attributes[key])} for key in spellings(attributes, *keys)}
        return next((key for key, own in found.items() if len(own) == 1 and own != {0}), "")

    scale = first(*_SCALES, *_LOOSE_SCALES * whole)
    return scale, first("add_offset", *_OFFSETS * bool(scale or whole), *["bias"] * bool(scale))


def _is_unsigned(
    attributes: Mapping[str, Any], dtype: np.dtype, low: np.ndarray, high: np.ndarray
) -> bool:
    """Say so by the attribute _Unsigned, or by a valid range that only fits so (CF 2.2)."""
    if said := text_attribute(attributes, "_Unsigned"):
        return said.lower() == "true"
    if not high.size or high.dtype.kind == "f" or (low < 0).any():
        return False
    return bool((low.size and high[0] < 0) or (dtype.itemsize == 1 and 127 < high[0] <= 255))


def _drop_flags(
    name: str, values: Floats, attributes: Mapping[str, Any], as_stored: Any, kept: list[float]
) -> list[str]:
    """Drop the flag_values, such as 'land', that a variable has beyond its measurements."""
    flags = as_stored(numeric_attribute(attributes, "flag_values"))
    if not flags.size or "flag_masks" in attributes:
        return []
    flagged = np.isin(values, flags)
    rest = np.unique(values[~flagged & ~np.isnan(values)])
    if rest.size < 3:  # a variable of classes, perhaps with a stray code
        return []
    flagged &= ((values < rest[0]) & (values != 0) | (values > rest[-1])) & ~np.isin(values, kept)
    if not (codes := ", ".join(map(number, np.unique(values[flagged])))):
        return []
    values[flagged] = np.nan
    return [f"dropped {counted(int(flagged.sum()), 'value')} of {name!r} that are flags ({codes})."]


def _scale(name: str, values: Floats, scale: float, offset: float) -> list[str]:
    if (scale, offset) == (1, 0):
        return []
    values *= scale
    values += offset
    shift = f" {'+' if offset > 0 else '−'} {number(abs(offset))}" if offset else ""
    return [f"{name!r} was unpacked as stored value × {number(scale)}{shift}."]
