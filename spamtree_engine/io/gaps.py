"""Missing values that a file does not declare."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.io.wording import counted, number

_USUAL_CODES = np.array(
    [
        *(-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -9998, -8888, -7777),
        *(-999.99, -999.9, -999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999),
    ],
    dtype=np.float32,  # as rasters store them
)
_PLAUSIBLE_CODES = np.array([-99.99, -99.9, -99, -9.99, 99.99, 999], dtype=np.float32)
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
    valid = values[~np.isnan(values)]
    return notes + [note for fill in (0, 255) for note in _fill_warning(name, valid, fill)]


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
    found = []
    for code, count in zip(*np.unique(valid[suspect], return_counts=True), strict=True):
        gap = max(low - code, code - high)
        if code not in valid[plausible]:
            apart = gap > (0.05 if count >= 3 else 0.25) * abs(code)
        else:
            apart = (code < 0 <= low) or gap > max(high - low, 0.5 * abs(code))
        if apart:
            found.append(float(code))
    return found


def _fill_warning(name: str, valid: Floats, fill: int) -> list[str]:
    """0 and 255 fill the empty cells of many files, but are too often real to be dropped."""
    rest = valid[valid != fill]
    count = valid.size - rest.size
    if count < max(3, 0.01 * valid.size) or not rest.size:
        return []
    low, high = rest.min(), rest.max()
    if not 0 < high - low < max(low - fill, fill - high):
        return []
    return [
        f"{name!r} is {fill} at {count:,} places, far from its other values ({number(low)} to "
        f"{number(high)}). They were kept; if they mean 'no data', mark them so in the file."
    ]
