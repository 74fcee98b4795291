"""This module reads Excel and OpenDocument workbooks."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

from python_calamine import CalamineWorkbook, SheetTypeEnum

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import archives
from spamtree_engine.io.problems import damage
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import Choices, choose_part, selection_key
from spamtree_engine.io.tables.cells import as_text
from spamtree_engine.io.tables.header import Row, find_header
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")


def read_table(source: Source) -> TextTable:
    """Return the selected sheet, or else the only one that holds a table with coordinates."""
    sheets = _sheets(Path(source.path))
    if not sheets:
        raise InputError("its sheets are all empty. Check that it was saved whole.")
    placed = [n for n, rows in sheets.items() if find_header(rows, source.coordinates) is not None]
    likely = [name for name in sheets if name not in placed] if source.stations else placed
    if len(likely) == 1 < len(sheets) and selection_key(source.select, "sheet") is None:
        name, others = likely[0], listed(name for name in sheets if name not in likely)
        note = f"took the sheet {name!r}, and not {others}."
        choices = Choices({}, {"sheet": list(sheets)}, [note])
    else:
        name, choices = choose_part("sheet", list(sheets), source)
    return replace(TextTable.from_rows(sheets[name], [], source.coordinates), choices=choices)


def _sheets(path: Path) -> dict[str, list[Row]]:
    with damage("it is damaged, has a password, or is not a workbook. Save the table as CSV."):
        if zipfile.is_zipfile(path):
            _check_extent(path)
        sheets, cells = {}, 0
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            for about in book.sheets_metadata:
                if about.typ != SheetTypeEnum.WorkSheet:
                    continue
                sheet = book.get_sheet_by_name(about.name)
                limits.check_table(cells := cells + sheet.height * sheet.width)
                first = (sheet.start or (0, 0))[0] + 1
                rows = [[as_text(cell) for cell in row] for row in sheet.to_python()]
                sheets[about.name] = list(enumerate(rows, start=first))
    return {name: rows for name, rows in sheets.items() if rows}


def _check_extent(path: Path) -> None:
    """Check the rectangle around each sheet's cells, since the library fills all of it."""
    with zipfile.ZipFile(path) as archive:
        archives.check_zip(archive)
        entries = [e for e in archive.infolist() if not e.filename.startswith("xl/media/")]
        limits.check(sum(e.file_size for e in entries), limits.TEXT_BYTES, "bytes of sheets")
        for entry in entries:
            with archive.open(entry) as member:
                limits.check_table(_extent(member))


def _extent(sheet: IO[bytes]) -> int:
    rows, columns, piece = 0, 0, b""
    while more := sheet.read(2**22):
        piece = piece[-500:] + more
        if found := _FILLED_CELL.findall(piece):
            letters, numbers = map(set, zip(*found, strict=True))
            rows = max(rows, *(int(number[:12]) for number in numbers))
            columns = max(columns, *map(_column_number, letters))
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(letters.upper()[:8][::-1]))
