"""This module reads numbers and degrees as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from spamtree_engine.arrays import Floats

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "nodata", "no data", "m"}
    | {"-", "--", "---", "–", "—", ".", "..", "?", "*", "<na>", "\\n", "#n/a", "#na", "#nv"}
    | {"#value!", "#div/0!", "#num!", "#ref!", "#null!"}
)
ACCOUNTING = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-")
CENSORED = re.compile(r"[<>≤≥].*|t|tr|trace|nd|n\.d\.|bdl|lod|loq", re.IGNORECASE)

_PATTERNS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}
_MARKS = str.maketrans("度分秒", "°'\"")
_WITH_UNITS = re.compile(r"[+-]?[\d.,]+ ?((?:[^\W\d]|[%‰°]).*)")
_DEGREES = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)(?P<d>\d+(\.\d*)?)"
    r"([\s°oD:]+(?P<m>[0-5]?\d(\.\d*)?)([\s'′’:]+(?P<s>([0-5]?\d|60)(\.\d*)?))?)?"
    r"[\s°o'′’\"”]*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """Return a cell without typographic signs, odd spaces or a spreadsheet's text markers."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", cell))
        cell = re.sub("[−–](?=.)", "-", cell)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """Return the numbers quickly if there are only decimal points and empty cells; else None."""
    if "_" in "".join(cells):  # Python reads 1_0 as ten
        return None
    try:
        return np.array([float(cell) if cell else math.nan for cell in cells])
    except ValueError:
        return None


def split_units(cells: list[str]) -> tuple[list[str], str]:
    """Return the cells without a unit that every one of them ends in, as in '12.5 mm', and that
    unit.
    """
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    found = _WITH_UNITS.fullmatch(filled[0]) if filled else None
    if not found or is_number(filled[0]) or not all(cell.endswith(found[1]) for cell in filled):
        return cells, ""
    return [cell.removesuffix(found[1]).strip() or cell for cell in cells], found[1]


def to_number(cell: str, mark: str) -> float:
    """Return a number with this decimal mark and any grouping of thousands; NaN for other text."""
    if not _PATTERNS[mark].fullmatch(cell):
        return math.nan
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))


def to_degrees(cell: str) -> float:
    """Return degrees, with minutes, seconds or a hemisphere if given; NaN for other text."""
    cell = re.sub(r"(?<=\d)m ?(?:([\d.,]+)s)?", r"'\1", cell.translate(_MARKS))  # 3d2m1s
    cell = re.sub(r"(?<=\d)-(?=\d)", ":", re.sub(r"(\d)\.(\d\d)\.(?=\d)", r"\1:\2:", cell))
    found = _DEGREES.fullmatch(cell.replace(",", "."))
    if not found:
        return math.nan
    size = float(found["d"]) + float(found["m"] or 0) / 60 + float(found["s"] or 0) / 3600
    backwards = found["sign"] == "-" or (found["before"] + found["after"]).upper() in ("S", "W")
    return -size if backwards else size


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell needs in order to be a number: 1,5 tells, 1,500 does not."""
    marks = set()
    for cell in cells:
        point, comma = (bool(pattern.fullmatch(cell)) for pattern in _PATTERNS.values())
        if point != comma:
            marks.add("." if point else ",")
    return marks


def convert(cells: Sequence[str], parse: Callable[[str], float]) -> Floats:
    """Parse each distinct cell once."""
    known = {cell: parse(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=np.float64)
