"""Missing values that a file does not declare."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.io.wording import counted, number

_USUAL_CODES = (-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -999.99, -999.9, -999)
_USUAL_CODES += (999.9, 9999, 9999.9, 32767, 65535, 99999, 999999)  # type: ignore[assignment]
_PLAUSIBLE_CODES = (-99.99, -99.9, -99, -9.99, 99.99, 999)  # often real values too
_HUGE = 1e20


def drop_undeclared(name: str, values: Floats) -> list[str]:
    """Set infinities and missing-value codes to NaN, in place, and say what was found.

    A code such as −9999 counts only where it lies well outside all the other values.
    """
    notes = []
    if infinite := int(np.isinf(values).sum()):
        values[np.isinf(values)] = np.nan
        notes.append(f"{name!r} has {counted(infinite, 'infinite value')}, read as missing.")
    valid = values[~np.isnan(values)]
    for code in _codes(valid):
        hit = values == code
        values[hit] = np.nan
        notes.append(
            f"{number(code)} in {name!r} was taken as a code for missing data "
            f"({counted(int(hit.sum()), 'value')})."
        )
    return notes + _zero_warning(name, values[~np.isnan(values)])


def _codes(valid: Floats) -> list[float]:
    usual = np.isin(_single(valid), np.float32(_USUAL_CODES)) | (np.abs(valid) >= _HUGE)
    suspect = usual | np.isin(_single(valid), np.float32(_PLAUSIBLE_CODES))
    rest = valid[~suspect]
    if not rest.size:
        codes = np.unique(valid[usual])
        return codes.tolist() if codes.size <= 2 else []
    low, high = rest.min(), rest.max()
    certain = set(np.unique(valid[usual]).tolist())
    found = []
    for code in np.unique(valid[suspect]).tolist():
        gap = max(low - code, code - high)
        if abs(code) >= _HUGE:
            apart = max(abs(low), abs(high)) < 1e-4 * _HUGE
        elif code in certain:
            apart = gap > 0.25 * abs(code)
        else:
            apart = (code < 0 <= low) or gap > max(high - low, 0.5 * abs(code))
        if apart:
            found.append(code)
    return found


def _single(values: Floats) -> np.ndarray:
    """Codes are compared in single precision, in which rasters store them."""
    return np.clip(values, -_HUGE, _HUGE).astype(np.float32)


def _zero_warning(name: str, valid: Floats) -> list[str]:
    rest = valid[valid != 0]
    zeros = valid.size - rest.size
    if zeros < max(3, 0.01 * valid.size) or not rest.size:
        return []
    low, high = rest.min(), rest.max()
    if not 0 < high - low < max(low, -high):
        return []
    return [
        f"{name!r} has {zeros:,} zeros, far from its other values ({number(low)} to "
        f"{number(high)}). They were kept; if they mean 'no data', mark them so in the file."
    ]
