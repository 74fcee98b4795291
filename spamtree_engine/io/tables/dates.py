"""Dates as people write them, to ISO form."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.cells import as_text
from spamtree_engine.io.tables.numbers import MISSING, tidy
from spamtree_engine.io.tables.table import TextTable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:[T, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _WORD = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,9})\.?"
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        r"(?P<year>(?:1[789]|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)[-. /]*{_WORD}[-, /]*{_YEAR}",
        rf"{_WORD} (?P<day>\d\d?),? {_YEAR}",
    )
]
_CENTURY_TURNS = 69  # as in POSIX: 68 is 2068, and 69 is 1969


def date_column(table: TextTable) -> str | None:
    """The column that dates the rows, by its name or else by its cells."""
    named = sorted(filter(names.is_time, table.columns), key=_rank)
    for name in (*named, *table.columns):
        cells = [cell for cell in table.columns[name][:50] if _is_filled(cell)]
        if cells and all(_parts(c) and (name in named or not c.strip().isdigit()) for c in cells):
            return name
        if _are_serial(name, cells):
            return name
    return None


def with_date(table: TextTable) -> TextTable:
    """With a column 'date', if the table has it only in pieces."""
    found = {names.words(name): cells for name, cells in table.columns.items()}
    if not {"year", "month"} <= found.keys() or "date" in found or date_column(table):
        return table
    pieces = (found[piece] for piece in ("year", "month", "day") if piece in found)
    dates = ["-".join(p.strip().zfill(2) for p in parts) for parts in zip(*pieces, strict=True)]
    return table.extended({"date": dates})


def iso_dates(name: str, cells: Sequence[str], order: str | None) -> tuple[list[str], list[str]]:
    """Distinct cells as dates, and notes. Cells that are not all dates come back as they are."""
    if _are_serial(name, cells):
        dates = [_from_serial(cell) if _is_filled(cell) else cell for cell in cells]
        return dates, [f"{name!r} was read as a spreadsheet's days: {cells[0]} is {dates[0]}."]
    parsed = {cell: _parts(cell) for cell in cells if _is_filled(cell)}
    known = {cell: parts for cell, parts in parsed.items() if parts}
    if len(known) < len(parsed):
        return list(cells), []
    notes = []
    if open_ones := {cell: parts for cell, parts in known.items() if "first" in parts}:
        order = order or _order(name, open_ones)
        day, month = ("first", "next") if order == "dmy" else ("next", "first")
        for parts in open_ones.values():
            parts |= {"day": parts[day], "month": parts[month]}
    dates = [_iso(known[cell]) if cell in known else cell for cell in cells]
    if wrong := next((c for c in known if not 1 <= int(known[c]["month"]) <= 12), None):
        raise UnsettledError(
            f"{wrong!r} in {name!r} is no date, if its month is {known[wrong]['month']}. Write "
            "dates in one way, or give another date_order.",
            "date_order",
        )
    if changed := [(c, d) for c, d in zip(cells, dates, strict=True) if c[:10] != d[:10]]:
        notes.append("dates in {!r} were read so that {!r} is {}.".format(name, *changed[-1]))
    return dates, notes


def _are_serial(name: str, cells: Sequence[str]) -> bool:
    """Whether a column called 'date' counts days as spreadsheets do, between 1927 and 2036."""
    filled = [cell.strip() for cell in cells if _is_filled(cell)]
    is_date = names.words(name) in ("date", "datetime", "datum", "fecha")
    return is_date and bool(filled) and all(re.fullmatch(r"[1-4]\d{4}(\.\d+)?", c) for c in filled)


def _from_serial(cell: str) -> str:
    return as_text(datetime(1899, 12, 30) + timedelta(seconds=round(86400 * float(cell))))


def _order(name: str, dates: dict[str, dict[str, str]]) -> str:
    for order, day in (("dmy", "first"), ("mdy", "next")):
        if any(int(parts[day]) > 12 for parts in dates.values()):
            return order
    unclear = [cell for cell, parts in dates.items() if int(parts["first"]) != int(parts["next"])]
    if not unclear:
        return "dmy"
    raise UnsettledError(
        f"{unclear[0]!r} in {name!r} may begin with the day or with the month. Say which with "
        "FILE::date_order=dmy or FILE::date_order=mdy.",
        "date_order",
    )


def _parts(cell: str) -> dict[str, str] | None:
    cell = tidy(cell)
    found = next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)
    if not found:
        return None
    parts = {key: text for key, text in found.groupdict().items() if text}
    if (word := parts.get("month", "")[:3].lower()).isalpha():
        return parts | {"month": str(_MONTHS.index(word) + 1)} if word in _MONTHS else None
    return parts if "first" in parts or 1 <= int(parts["month"]) <= 12 else None


def _iso(parts: dict[str, str]) -> str:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= _CENTURY_TURNS else 2000
    if "day" not in parts:
        return f"{year:04}-{int(parts['month']):02}"
    hour, minute, second = (int(parts.get(key, 0)) for key in ("hour", "minute", "second"))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    clock = f"T{hour:02}:{minute:02}:{second:02}" if hour or minute or second else ""
    return f"{year:04}-{int(parts['month']):02}-{int(parts['day']):02}{clock}"


def _rank(name: str) -> int:
    return (*names.DATE_NAMES, names.words(name)).index(names.words(name))


def _is_filled(cell: str) -> bool:
    return cell.strip().casefold() not in MISSING
