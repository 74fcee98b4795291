"""Rows of text to named columns: titles, headers, unit rows and ragged lines."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Self

from spamtree_engine.errors import InputError
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.numbers import MISSING, is_number, tidy
from spamtree_engine.io.wording import counted, listed

Row = tuple[int, list[str]]  # the line's number in the file, and its cells
HEADER_SEARCH = 300  # rows


@dataclass(frozen=True)
class Table:
    """Columns of text under distinct names.

    lines: for each row, where it is in the file.
    """

    columns: Mapping[str, Sequence[str]]
    units: dict[str, str]
    lines: Sequence[int]
    notes: list[str]

    @classmethod
    def from_rows(cls, rows: list[Row], notes: list[str], *, marks_gaps: bool = True) -> Self:
        """Find the table among the rows.

        marks_gaps: whether an empty cell keeps its place, which it does not between spaces.
        """
        at = find_header(rows[:HEADER_SEARCH])
        if at is None:
            raise _no_coordinates(rows)
        notes = notes.copy()
        if at:
            notes.append(f"skipped {counted(at, 'line')} above the header on line {rows[at][0]}.")
        body = _without_asides(rows[at + 1 :], rows[at][1], notes)
        header = _header(rows[at][1], marks_gaps=marks_gaps)
        units = [names.units_of(name) for name in header]
        while _starts_with_units(body, header):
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

        lines, cells_by_row = zip(*body, strict=True)
        cells_by_column = list(zip_longest(*cells_by_row, fillvalue=""))
        columns, column_units = {}, {}
        for i, (name, unit, column) in enumerate(zip(header, units, cells_by_column, strict=False)):
            if not name and not any(cell.strip() for cell in column):
                continue
            distinct = name or f"column_{i + 1}"
            while distinct in columns:
                distinct += f"_{i + 1}"
            if name and distinct != name:
                notes.append(f"two columns are called {name!r}; the later one is {distinct!r}.")
            columns[distinct], column_units[distinct] = column, unit
        return cls(columns, column_units, lines, notes)

    def take(self, rows: Sequence[int], note: str) -> Self:
        """Only some rows."""
        columns = {name: [cells[i] for i in rows] for name, cells in self.columns.items()}
        lines = [self.lines[i] for i in rows]
        return type(self)(columns, self.units, lines, [*self.notes, note])

    def cite(self, name: str, rows: Sequence[int]) -> str:
        """Some cells with their lines, for a message."""
        cells = self.columns[name]
        shown = [f"{listed([cells[i].strip()])} on line {self.lines[i]}" for i in rows[:3]]
        return ", ".join(shown) + (", …" if len(rows) > 3 else "")


def find_header(rows: Sequence[Row]) -> int | None:
    """The fullest row before the data that names coordinates. A title may mention them too."""
    candidates = {}
    for i, (_, cells) in enumerate(rows):
        numbers = sum(is_number(cell.strip()) for cell in cells)
        if numbers <= len(cells) - 2 and names.coordinate_pairs(cells):
            candidates[i] = sum(bool(cell.strip()) for cell in cells)
        elif candidates and numbers >= 2:
            break
    return max(candidates, key=candidates.__getitem__, default=None)


def _header(cells: list[str], *, marks_gaps: bool) -> list[str]:
    header = [
        " ".join(unicodedata.normalize("NFC", cell).strip("'\u200b").split()) for cell in cells
    ]
    if header[0].startswith("#"):
        header[0] = header[0].lstrip("# ")
        if not header[0] and not marks_gaps:
            del header[0]
    return header


def _without_asides(rows: list[Row], header: list[str], notes: list[str]) -> list[Row]:
    """The rows other than comments, repeated headers, and blanks at either end."""
    body = [row for row in rows if row[1] != header and not _is_comment(row[1], len(header))]
    if skipped := len(rows) - len(body):
        notes.append(f"skipped {counted(skipped, 'line')} of comments or repeated headers.")
    for end in (-1, 0):
        while body and not "".join(body[end][1]).strip():
            del body[end]
    return body


def _is_comment(cells: list[str], width: int) -> bool:
    """'#12' or '#N/A' may begin a row of data; '# checked in May' may not."""
    first = cells[0]
    return first.startswith("#") and (
        len(cells) != width or not re.match(r"#(\d|[A-Z/]+\b)", first)
    )


def _starts_with_units(body: list[Row], header: list[str]) -> bool:
    """Whether the first row has no numbers and no place, and has words above numbers."""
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
    """R's write.table gives the column of row names no header."""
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


def _no_coordinates(rows: list[Row]) -> InputError:
    if not rows:
        return InputError("it holds no rows. Check that it was saved whole.")
    width = Counter(len(cells) for _, cells in rows[:HEADER_SEARCH]).most_common(1)[0][0]
    first = next(cells for _, cells in rows if len(cells) == width)
    if sum(is_number(cell.strip()) for cell in first) >= 2:
        return InputError(
            "it has no header that names coordinates. Add a first line that names the columns, "
            "such as lon,lat,temperature."
        )
    return InputError(
        f"no coordinates were found among its columns ({listed(first)}). Name them lon and lat "
        "if they are degrees, otherwise x and y."
    )
