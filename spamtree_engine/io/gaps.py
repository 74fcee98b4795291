"""This module finds the missing values that a file does not declare."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.notes import warning
from spamtree_engine.data.source import Source
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.wording import counted, number

_USUAL_CODES = np.array(
    [
        *(-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -9998, -8888, -7777),
        *(-999.99, -999.9, -999, 999.9, 9999, 9999.9, 99999, 99999.9, 999999),
        *range(32760, 32768),  # the last few of a 16-bit type tell why a value is missing
        *range(65528, 65536),
    ],
    dtype=np.float32,  # as rasters store them
)
_PLAUSIBLE_CODES = np.array([-99.99, -99.9, -99, -9.99, 99.99, 999], dtype=np.float32)
_LIKE_CODE = re.compile(r"-9|(-9\.9|-?99)[9.]*|(-88|888)[8.]*|-?777[7.]*")
_HUGE = 1e20

Declared: TypeAlias = Literal["fill", "range"] | None  # what a file says of its missing values


def drop_gaps(name: str, values: Floats, source: Source) -> list[str]:
    """Set the source's codes and undeclared ones to NaN, in place, and say what was found."""
    kept = source.keep or ()
    notes = drop_given(name, values, source.missing or ()) + drop_undeclared(name, values, kept)
    return notes + fill_warnings(name, values, kept)


def check_codes(name: str, values: Floats, source: Source) -> None:
    """Refuse two codes, such as −88 and 8, that were meant as one with a decimal comma."""
    for whole, fraction in pairwise(source.missing or ()):
        if whole % 1 or fraction % 1 or fraction <= 0 or not np.isfinite(values).any():
            continue
        meant = float(f"{whole:.0f}.{fraction:.0f}")
        ends = np.array([np.nanmin(values), np.nanmax(values)])
        if equals(ends, meant).any() and not equals(values, whole).any():
            raise UnsettledError(
                f"the codes for no data are {whole:g} and {fraction:g}, but {name!r} holds "
                f"{meant:g} and never {whole:g}, so the comma seems to be a decimal mark. Say "
                f"FILE::missing={meant:g}, or give the two codes in the other order.",
                "missing",
            )


def drop_given(name: str, values: Floats, codes: Sequence[float]) -> list[str]:
    notes = []
    for code in codes:
        hit = equals(values, code)
        if count := int(hit.sum()):
            values[hit] = np.nan
            notes.append(
                f"{number(code)} in {name!r} was read as missing, as asked "
                f"({counted(count, 'value')})."
            )
    return notes


def drop_undeclared(
    name: str, values: Floats, kept: Sequence[float] = (), declared: Declared = None
) -> list[str]:
    """Set infinities and missing-value codes to NaN, in place, and say what was found.

    A code such as −9999 counts only where it lies well outside all the other values. A file
    that has a code of its own is believed about 999, and one that has a valid range about any.
    """
    notes = []
    if infinite := int(np.isinf(values).sum()):
        values[np.isinf(values)] = np.nan
        notes.append(f"{name!r} has {counted(infinite, 'infinite value')}, read as missing.")
    for code in _codes(values[~np.isnan(values)]):
        if equals(np.array(kept, dtype=np.float64), code).any():
            continue
        hit = values == code
        if abs(code) < _HUGE and (declared == "range" or (declared and 0 < code < 1000)):
            notes.append(
                f"{number(code)} in {name!r} ({counted(int(hit.sum()), 'value')}) is far from the "
                f"rest, but the file marks it as data. If it is none, say FILE::missing={code:.7g}."
            )
            continue
        values[hit] = np.nan
        notes.append(
            f"{number(code)} in {name!r} was taken as a code for missing data "
            f"({counted(int(hit.sum()), 'value')}). If it is data, say FILE::keep={code:.7g}."
        )
    return notes


def fill_warnings(
    name: str, values: Floats, kept: Sequence[float] = (), declared: Declared = None
) -> list[str]:
    """Warn of extremes that may be real: any that fills many cells, and even one such as 99."""
    valid = values[~np.isnan(values)]
    fills = {0.0, 255.0, float(valid.min()), float(valid.max())} if valid.size else set()
    doubtful = sorted(fills - set(kept))
    return [note for fill in doubtful for note in _fill_warning(name, valid, fill, declared)]


def equals(values: Floats, code: float) -> np.ndarray:
    """Compare whole numbers exactly, and others to the seven digits of single precision."""
    exact = abs(code) < 2**24 and code == round(code)
    return values == code if exact else np.isclose(values, code, rtol=5e-7, atol=0)


def _codes(valid: Floats) -> list[float]:
    single = np.clip(valid, -_HUGE, _HUGE).astype(np.float32)
    plausible = np.isin(single, _PLAUSIBLE_CODES)
    usual = np.isin(single, _USUAL_CODES) | (np.abs(single) >= np.float32(_HUGE))
    suspect = usual | plausible
    rest = valid[~suspect]
    if not rest.size:
        codes = np.unique(valid[usual])
        return codes.tolist() if codes.size <= 2 else []
    low, high = rest.min(), rest.max()
    if max(-low, high) > 1e-4 * _HUGE:  # a quantity of astronomical size
        return []
    found, doubtful = [], set(np.unique(valid[plausible]))
    for code, count in zip(*np.unique(valid[suspect], return_counts=True), strict=True):
        gap = max(low - code, code - high)
        if code not in doubtful:
            apart = gap > (0.05 if count >= 3 else 0.25) * abs(code)
        else:
            apart = (code < 0 <= low) or gap > max(high - low, 0.5 * abs(code))
        if apart:
            found.append(float(code))
    return found


def _fill_warning(name: str, valid: Floats, fill: float, declared: Declared) -> list[str]:
    rest = valid[valid != fill]
    count = valid.size - rest.size
    is_code = not declared and rest.size >= 5 and _LIKE_CODE.fullmatch(f"{fill:.7g}")
    if count < (1 if is_code else max(3, 0.01 * valid.size)) or not rest.size:
        return []
    low, high = float(rest.min()), float(rest.max())
    if not 0 < high - low < max(low - fill, fill - high) * (2 if is_code and count > 1 else 1):
        return []
    return [
        warning(
            f"{name!r} is {number(fill)} at {counted(count, 'place')}, far from its other values "
            f"({number(low)} to {number(high)}). They were kept. If they mean 'no data', say "
            f"FILE::missing={fill:.7g}."
        )
    ]
