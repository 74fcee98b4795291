"""This module finds the table among rows of text: titles, headers, units and ragged lines."""

import re
import unicodedata
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.numbers import MISSING, is_number, tidy
from spamtree_engine.io.wording import counted

Row = tuple[int, list[str]]  # the line's number in the file, and its cells
HEADER_SEARCH = 300  # rows
_LEAD = re.compile(r"(?i)([#%!*;]+|//)( ?[\w ]{0,9}(column|field|header|format|variable)s?:)? ")
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum(me)?|mean|average|gesamt|totale?):?")


class TableLayout(NamedTuple):
    """A layout is a table's parts.

    header: a name for each column, empty if it has none. body: the rows of data.
    """

    header: list[str]
    units: list[str]
    body: list[Row]
    notes: list[str]


def lay_out(rows: list[Row], coordinates: Sequence[str] | None, *, marks_gaps: bool) -> TableLayout:
    """Find the header, the units and the data among the rows.

    marks_gaps: whether an empty cell keeps its place, which it does not between spaces.
    """
    if not any("".join(cells).strip() for _, cells in rows):
        raise InputError("it holds no rows. Check that it was saved whole.")
    limits.check(max(len(cells) for _, cells in rows), limits.LAYERS, "columns")
    at, is_header = find_start(rows, coordinates, marks_gaps=marks_gaps)
    line, cells = rows[at]
    what = "the header" if is_header else "the first row"
    notes = [f"skipped {counted(at, 'line')} above {what} on line {line}."] if at else []
    if not is_header:
        cells = [""] * len(cells)
        notes.append("has no header, so its columns are called column_1, column_2 and so on.")
    header, body = _header(cells, marks_gaps=marks_gaps), rows[at + is_header :]
    if is_header and body and body[0][1][0].startswith("#"):  # units may be among the comments too
        below = _header(body[0][1], marks_gaps=marks_gaps)
        if len(below) == len(header) and any(map(names.is_unit, below)):
            uncommented = [(body[0][0], below), *body[1:]]
            body = uncommented if _starts_with_units(uncommented, header) else body
    body = _without_asides(body, cells, notes)
    units = [names.units_of(name) for name in header]
    while is_header and _starts_with_units(body, header):
        line, cells = body.pop(0)
        given = [cell.strip().strip("()[]") for cell in cells] + [""] * len(header)
        units = [old or new.strip("-") for old, new in zip(units, given, strict=False)]
        notes.append(f"line {line} was read as units.")
    if not body:
        raise InputError("it has a header but no rows. Check that it was saved whole.")
    if _has_row_names(body, len(header)):
        header, units = ["", *header], ["", *units]
        notes.append("the header is one name short, so the first column was read as row names.")
    notes += _check_widths(body, len(header), marks_gaps=marks_gaps)
    limits.check_table(len(body) * len(header))
    return TableLayout(header, units, body, notes)


def find_start(
    rows: Sequence[Row], coordinates: Sequence[str] | None, *, marks_gaps: bool
) -> tuple[int, bool]:
    """Return the row at which the table begins, and whether that is a header."""
    if (at := find_header(rows, coordinates)) is not None:
        return at, True
    return _start_of_table(rows[:HEADER_SEARCH], coordinates, marks_gaps=marks_gaps)


def find_header(rows: Sequence[Row], coordinates: Sequence[str] | None) -> int | None:
    """Return the fullest row before the data that names coordinates.

    A title may mention them too, and so may a list of stations among the comments.
    """
    candidates = {}
    for i, (_, cells) in enumerate(rows[:HEADER_SEARCH]):
        cells = cells[: limits.LAYERS]
        numbers = sum(is_number(cell.strip()) for cell in cells)
        if coordinates:
            placed = {clean_name(cell).lstrip("# ") for cell in cells} >= set(coordinates)
        else:
            placed = numbers <= len(cells) - 2 and bool(names.coordinate_pairs(cells))
        if placed:
            candidates[i] = sum(bool(cell.strip()) for cell in cells)
        elif numbers >= 2 and cells[0].startswith("#") and _is_comment(cells, len(cells)):
            candidates = {i: n for i, n in candidates.items() if not _is_remark(rows[i][1])}
        elif candidates and numbers >= 2:
            break
    return max(candidates, key=candidates.__getitem__, default=None)


def clean_name(cell: str) -> str:
    """Return a name on one line, and without invisible characters."""
    name = re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell)
    return " ".join(unicodedata.normalize("NFC", name).strip("'").split())


def is_rule(cells: Sequence[str]) -> bool:
    """Return whether a row is only a line drawn under a header."""
    return bool(re.fullmatch(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*", " ".join(cells)[:1000]))


def _is_remark(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not re.match(r"#(\d|[A-Z/]+[!?]?$)", cells[0])


def _start_of_table(
    rows: Sequence[Row], coordinates: Sequence[str] | None, *, marks_gaps: bool
) -> tuple[int, bool]:
    """Return where a table without known coordinates begins, and whether with a header.

    It is as wide as most rows with numbers, however long the text above it.
    """
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    plain = [i for i, (_, cells) in enumerate(rows) if filled[i] > 1 and not _is_remark(cells)]
    numeric = [i for i in plain if any(is_number(cell.strip()) for cell in rows[i][1][:50])]
    usual = sorted(filled[i] for i in numeric or range(len(rows)))
    full = [i for i in plain if filled[i] >= 0.6 * usual[len(usual) // 2]] or [0]
    if numeric:
        width = mode(len(rows[i][1]) for i in reversed(numeric))
        start = next(i for i in numeric if len(rows[i][1]) == width)
        headings = [i for i in full if i < start and abs(len(rows[i][1]) - width) <= 1]
        headings = [i for i in headings if len(rows[i][1]) == width] or headings
        is_numbered = any(re.fullmatch(r"column_\d+", name) for name in coordinates or ())
        below = range(max(headings, default=-1) + 1, 0 if is_numbered else start)
        for i in [i for i in below if re.search(r"\w", "".join(rows[i][1]))][-2:]:
            header = _header(rows[i][1], marks_gaps=marks_gaps)
            is_header = len(header) == width and not any(map(is_number, header))
            is_apart = not headings or rows[i][0] > rows[headings[-1]][0] + 2
            if is_header and is_apart and _is_remark(rows[i][1]):
                return i, True
        if headings:  # the first of the last few lines, for units may follow it
            firsts = (
                i for i in headings if i - 1 not in headings or rows[i - 1][0] + 1 < rows[i][0]
            )
            top = max(firsts)
            full = [i for i in full if i >= top]
    first, second = rows[full[0]][1], rows[full[:2][-1]][1]
    alike = all(
        bool(re.search(r"\d", a)) == bool(re.search(r"\d", b))
        for a, b in zip(first, second, strict=False)
        if a.strip() and b.strip().casefold() not in MISSING
    )
    return full[0], not (alike and sum(is_number(cell.strip()) for cell in first) >= 2)


def _header(cells: list[str], *, marks_gaps: bool) -> list[str]:
    header = [clean_name(cell) for cell in cells]
    if not marks_gaps and (lead := _LEAD.match(" ".join(header))):
        return header[len(lead[0].split()) :]
    return [header[0].lstrip("# "), *header[1:]]


def _without_asides(rows: list[Row], header: list[str], notes: list[str]) -> list[Row]:
    """Return the rows other than comments, repeated headers, and blanks at either end."""
    body = [row for row in rows if row[1] != header and not _is_comment(row[1], len(header))]
    if body and all(re.fullmatch(r"\d*[snd]", cell) for cell in body[0][1]):
        del body[0]  # the widths and types of the columns, in the format RDB
    if body and is_rule(body[0][1]):
        body = [row for row in body if not is_rule(row[1])]
    if skipped := len(rows) - len(body):
        notes.append(f"skipped {counted(skipped, 'line')} of comments or repeated headers.")
    for end in (-1, 0):
        while body and not "".join(body[end][1]).strip():
            del body[end]
    totals = [i for i, (_, cells) in enumerate(body[-50:]) if _TOTAL.fullmatch(cells[0].strip())]
    if len(body) > 2 and totals == [len(body[-50:]) - 1]:
        notes.append(f"skipped line {body.pop()[0]}, which sums up the others.")
    return body


def _is_comment(cells: list[str], width: int) -> bool:
    """Return whether a row is a comment. '#12' or '#N/A' may begin a row of data."""
    first = cells[0]
    return first.startswith("#") and (
        len(cells) != width or not re.match(r"#(\d|[A-Z/]+\b)", first)
    )


def _starts_with_units(body: list[Row], header: list[str]) -> bool:
    """Return whether the first row has no numbers and no place, and has words above numbers."""
    if not body:
        return False
    first = [tidy(cell) for cell in body[0][1]]
    place = "".join(cell for name, cell in zip(header, first, strict=False) if names.axis_of(name))
    if any(map(is_number, first)) or re.search(r"\d", place):
        return False
    return any(
        (word == "m" or word.casefold() not in MISSING) and is_number(tidy(below))
        for _, cells in body[1:10]
        for word, below in zip(first, cells, strict=False)
    )


def _has_row_names(body: list[Row], width: int) -> bool:
    """Return whether the first column numbers the rows without a header, as R writes it."""
    if any(len(cells) != width + 1 for _, cells in body) or not any(c[-1] for _, c in body):
        return False
    return all(cells[0] == str(i) for i, (_, cells) in enumerate(body, start=1))


def _check_widths(body: list[Row], width: int, *, marks_gaps: bool) -> list[str]:
    short = []
    for line, cells in body:
        if len(cells) == width:
            continue
        if "".join(cells[width:]).strip():
            raise InputError(
                f"line {line} has {len(cells)} cells but the header has {width}. Put quotation "
                "marks around any text or number that holds the separator, or name every column."
            )
        if len(cells) < width and not marks_gaps and any(map(is_number, cells)):
            raise InputError(
                f"line {line} has {len(cells)} cells but the header has {width}, and spaces do not "
                "show which are missing. Write NA in the gaps, or save the table as CSV."
            )
        if len(cells) < width:
            short.append(line)
    if not short:
        return []
    return [
        f"the cells absent from the end of {counted(len(short), 'short line')} (first, line "
        f"{short[0]}) were read as missing."
    ]
