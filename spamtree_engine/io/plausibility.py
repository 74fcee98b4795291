"""Values that cannot be what their name says get a warning: they are counts, or codes."""

import re
from collections.abc import Sequence

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.notes import warning
from spamtree_engine.io.wording import counted, number

_SAMPLE = 100_000
_TENTHS = "tenths of a degree"
# Words in a name; the largest size of such a quantity; and what whole numbers beyond it often are.
_QUANTITIES = (
    (r"ndvi|evi2?|savi|ndwi|ndmi|nbr|refl\w*|albedo|emis\w*|fa?par", 2, "stored counts"),
    (r"lst|st b\d+|sst|bt|aod|aot", 400, "stored counts"),
    (r"lai|m[oyc]d(09|1[13567]|21|43)[a-z]\w*", 20, "stored counts"),
    (r"(sr )?b\d\d?a?", 255, "stored counts"),
    (r"t(max|min|avg|mean|obs|emp\w*|mp|as\w*|[gnx])|dew\w*", 60, f"{_TENTHS}, or Fahrenheit"),
    (r"slp|mslp", 2000, "tenths of a hectopascal, or pascals"),
    (r"prcp", 0, "tenths of a millimetre"),
)


def count_warnings(name: str, values: Floats, units: str) -> list[str]:
    """Warn of whole numbers that were plainly meant to be scaled, though the file has no scale."""
    some = values.ravel()[:: 1 + values.size // _SAMPLE]
    some = some[np.isfinite(some)]
    if not some.size or (some % 1).any() or re.search(r"\d|tenth", units):
        return []
    words = " ".join(re.findall(r"[a-z0-9]+", name.lower()))
    if re.search(r"\b(qa|qc|q|quality|flags?|mask|count|attributes|day of|doy)\b", words):
        return []
    size = np.abs(some).max()
    for pattern, largest, meaning in _QUANTITIES:
        # With its units stated, only a temperature beyond kelvin's is plainly packed.
        limit = largest if not units or largest == 2 else 400 if largest in (60, 400) else np.inf
        if size > limit and re.search(rf"\b({pattern})\b", words):
            return [
                warning(
                    f"{name!r} holds whole numbers from {number(np.nanmin(values))} to "
                    f"{number(np.nanmax(values))} and states no scale, so they may be {meaning}. "
                    "They were left as stored. To convert them, read that layer alone and say "
                    f"FILE::scale={'0.1' if 'tenths' in meaning else 'FACTOR::offset=NUMBER'}."
                )
            ]
    return []


def misscaling_warnings(
    name: str, values: Floats, scale: float, offset: float, units: str
) -> list[str]:
    """Warn of unpacked values which suggest that the file's packing was not meant as CF's."""
    highest = np.nanmax(values, initial=-np.inf)
    if scale >= 1000 and highest >= scale**2 / 10:
        problem, advice = "its scale may be a divisor", f"scale={1 / scale:g}"
    elif units.lower() in ("k", "kelvin") and -np.inf < highest < -300 and offset:
        problem, advice = "its offset may be one to subtract first", f"offset={-offset * scale:g}"
    else:
        return []
    text = f"{name!r} unpacks to as much as {number(highest)}, so {problem}."
    return [warning(f"{text} If so, say FILE::{advice}.")]


def sign_warnings(name: str, values: Floats) -> list[str]:
    """Warn of signed bytes that lie closer together if they are read as unsigned."""
    present = np.flatnonzero(np.bincount(values[np.isfinite(values)].astype(np.int16) + 128)) - 128
    below, above = present[present < 0], present[present >= 0]
    if len(below) < 2 or not above.size or above[0] - below[-1] <= 256 - np.ptp(present):
        return []
    text = (
        f"{name!r} holds signed bytes from {present[0]} to {present[-1]}, which look like unsigned "
        f"ones from {above[0]} to {below[-1] + 256}. They were read as signed. If they are not, "
        'give the variable the attribute _Unsigned = "true".'
    )
    return [warning(text)]


def class_code_warnings(name: str, values: Floats, kept: Sequence[float]) -> list[str]:
    """Warn of a raster that has a few codes, such as 'cloud', above a range of 0 to 100."""
    if values.ndim < 2 or not 110 < np.nanmax(values, initial=0) <= 255:
        return []
    valid = values[np.isfinite(values)]
    if valid.min() < 0 or (valid[:_SAMPLE] % 1).any():
        return []
    counts = np.bincount(valid.astype(np.uint8))
    present = np.flatnonzero(counts)
    shares, codes = present[present <= 100], present[(present > 100) & ~np.isin(present, kept)]
    if not 0 < len(codes) <= 12 or len(shares) < max(5, len(codes)):
        return []
    # Measurements that merely run past 100 leave no wide gap, and do not repeat so often.
    is_near = codes[0] < shares[-1] + 40
    if is_near and counts[codes].mean() <= 3 * np.median(counts[shares]):
        return []
    given = ",".join(map(str, codes))
    return [
        warning(
            f"{name!r} lies between 0 and 100, but for {counted(int(counts[codes].sum()), 'cell')} "
            f"of {given.replace(',', ', ')}, which look like codes for cloud, water or the like. "
            f"They were kept. To drop them, say FILE::missing={given}."
        )
    ]
