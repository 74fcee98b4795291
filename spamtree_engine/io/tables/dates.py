"""Dates as people write them are put into ISO form."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import step_labels
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.cells import as_text
from spamtree_engine.io.tables.numbers import MISSING, tidy
from spamtree_engine.io.tables.table import TextTable

_MONTHS = (  # how their names begin in the languages of western Europe
    *("jan|ene|gen", "fe[bv]", "mar|maa|mr[tz]", "a[pbv]r", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aou", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic"),
)
_CLOCK = (
    r"(?:[T, ]+(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|[A-Z]{1,3}[TZ])?(?:[+-]\d\d?(?::?\d\d)?)?)?"
)
_YEAR, _WORD = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[^\W\d]{3,10})\.?"
_DIGITS = r"(?P<year>(?:1[789]|2[01])\d\d)(?P<month>\d\d)(?P<day>0[1-9]|[12]\d|3[01])"
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월](?: ?(?P<day>\d\d?)[日일])?",
        _DIGITS,
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)[-. /]*{_WORD}[-, /]*{_YEAR}",
        rf"{_WORD} (?P<day>\d\d?),? {_YEAR}",
    )
]
_FORMS.append(
    re.compile(rf"{_DIGITS}[T ]?(?P<hour>[01]\d|2[0-4])(:?(?P<minute>[0-5]\d)(?P<second>\d\d)?)?Z?")
)
_MONTH_DIGITS = re.compile(r"((?:1[789]|2[01])\d\d)(0[1-9]|1[0-2])")
_TIME_OF_DAY = re.compile(r"(?i)([01]?\d|2[0-4]):[0-5]\d(:[0-5]\d)? ?([AP]M|Z|UTC)?")
_SAMPLE = 500  # cells by which a column is told to hold dates
_CENTURY_TURNS = 69  # as in POSIX: 68 is 2068, and 69 is 1969


def date_column(table: TextTable) -> str | None:
    """Return the column that dates the rows: one named so if there is one, else any."""
    named = sorted(filter(names.is_time, table.columns), key=_rank)
    return next((name for name in (*named, *table.columns) if holds_dates(table, name)), None)


def holds_dates(table: TextTable, name: str) -> bool:
    """Return whether a column's cells are all dates. An identifier may look like one."""
    column = table.columns[name]
    cells = [cell for cell in column[:: 1 + len(column) // _SAMPLE] if _is_filled(cell)]
    if not cells or (cells[0].strip().isdigit() and names.is_identifier(name, whole_numbers=True)):
        return False
    return all(map(_parts, cells)) or _are_serial(name, cells) or _are_months(name, cells)


def date_pieces(table: TextTable) -> dict[str, str]:
    """Return the columns of a date that comes in pieces, by the piece that each is."""
    found: dict[str, str] = {}
    for name, cells in table.columns.items():
        word = names.words(name)
        fits = (p for p, usual in names.PIECES.items() if re.fullmatch(usual, word))
        piece = next((p for p in fits if p not in found), None)
        if word == "mm" and found.keys().isdisjoint(
            ("year", "day") if piece == "month" else ["hour"]
        ):
            continue  # millimetres
        if piece and all(_can_be(piece, cell) for cell in _sample(cells)):
            found[piece] = name
    return found if "year" in found and found.keys() & {"month", "day of year"} else {}


def with_date(table: TextTable) -> TextTable:
    """Return the table with a column 'date', if it has that only in pieces."""
    pieces = date_pieces(table)
    if not pieces or "date" in map(names.words, table.columns) or date_column(table):
        return table
    kept: list[str] = [piece for piece in ("year", "month", "day") if piece in pieces]
    if "day" not in pieces and "day of year" in pieces:
        kept = ["year", "day of year"]
    rows = list(zip(*(table.columns[pieces[piece]] for piece in kept), strict=True))
    dates = {row: _joined(dict(zip(kept, map(str.strip, row), strict=True))) for row in set(rows)}
    return table.extended({"date": [dates[row] for row in rows]})


def time_columns(table: TextTable) -> list[str]:
    """Return the columns that say when a row was measured, the date first."""
    found = [date_column(table)]
    for name, cells in table.columns.items():
        some = _sample(cells)
        if names.words(name) in ("hr", "hh"):  # which may be a relative humidity, or households
            found += [name] * all(_can_be("hour", cell) for cell in some)
        elif names.is_time(name) or (some and all(map(_TIME_OF_DAY.fullmatch, some))):
            found.append(name)
    return [name for name in dict.fromkeys([*found, *date_pieces(table).values()]) if name]


def seconds_of_day(table: TextTable, date: str) -> Ints:
    """Return each row's time of day, from a clock or from hours and minutes; zero without."""
    total = np.zeros(len(table.lines), dtype=np.int64)
    for name in (name for name in time_columns(table) if name != date):
        some, word = _sample(table.columns[name]), names.words(name)
        cells = [cell.strip().removesuffix(".0") for cell in table.columns[name]]
        if some and all(map(_TIME_OF_DAY.fullmatch, some)):
            clocks = {cell: _seconds(cell) for cell in set(cells)}
            return np.array([clocks[cell] for cell in cells])
        for piece, length in (("hour", 3600), ("minute", 60)):
            is_month = word == "mm" and date_pieces(table).get("minute") != name
            if re.fullmatch(names.PIECES[piece], word) and not is_month:
                counts = np.array([int(x) if x.isdecimal() and len(x) < 5 else 0 for x in cells])
                if piece == "hour" and counts.max() > 24:  # as in 1330
                    counts, length = counts // 100 * 60 + counts % 100, 60
                total += length * counts
    return total


def month_number(name: str) -> str | None:
    """Return the month that a column is named after, as two digits."""
    month = _month(name) if re.fullmatch(r"[^\W\d]{3,10}\.?", name.strip()) else None
    return month and month.zfill(2)


def _seconds(clock: str) -> int:
    parts = _parts(f"2000-01-01 {clock}")
    pieces = re.findall(r"\d+", _iso(parts)[10:] if parts else "")
    return sum(int(count) * length for count, length in zip(pieces, (3600, 60, 1), strict=False))


def _can_be(piece: str, cell: str) -> bool:
    if piece == "month":
        return bool(_month(cell) or re.fullmatch(r"0?\d|1[0-3]", cell))  # 13 is the whole year
    return cell.isdecimal() and not (piece == "hour" and len(cell) == 2 and int(cell) > 24)


def _sample(cells: Sequence[str]) -> list[str]:
    return [cell.strip().removesuffix(".0") for cell in cells[:_SAMPLE] if _is_filled(cell)]


def _month(word: str) -> str | None:
    plain = names.words(word)
    return next((str(i) for i, start in enumerate(_MONTHS, 1) if re.match(start, plain)), None)


def _joined(parts: dict[str, str]) -> str:
    """Return the pieces as an ISO date; empty if they make none."""
    parts = {key: _month(text) or text.removesuffix(".0") for key, text in parts.items()}
    try:
        if "day of year" not in parts:
            return _iso(parts)
        first = datetime.fromisoformat(_iso(parts | {"month": "1", "day": "1"}))
        return as_text(first + timedelta(days=int(parts["day of year"]) - 1))
    except (ValueError, OverflowError):
        return ""


def _are_months(name: str, cells: Sequence[str]) -> bool:
    """Return whether a column holds months such as 202007: several, or one by its name."""
    filled = [cell.strip() for cell in cells if _is_filled(cell)]
    are_several = len({*filled}) > 1 and not names.is_identifier(name, whole_numbers=True)
    return (
        bool(filled)
        and (are_several or names.is_time(name))
        and all(map(_MONTH_DIGITS.fullmatch, filled))
    )


def iso_dates(name: str, cells: Sequence[str], order: str | None) -> tuple[list[str], list[str]]:
    """Return distinct cells as dates, and notes.

    Cells that are not all dates come back as they are.
    """
    if _are_serial(name, cells):
        dates = step_labels([_from_serial(cell) if _is_filled(cell) else cell for cell in cells])
        return dates, [f"{name!r} was read as a spreadsheet's days: {cells[0]} is {dates[0]}."]
    if _are_months(name, cells):
        return [_MONTH_DIGITS.sub(r"\1-\2", cell) for cell in cells], []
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
    dates = step_labels([_iso(known[cell]) if cell in known else cell for cell in cells])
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
    """Return whether a column called 'date' counts days as spreadsheets do, from 1927 to 2036."""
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
    if (word := parts.get("month", "")).isalpha():
        return parts | {"month": month} if (month := _month(word)) else None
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
