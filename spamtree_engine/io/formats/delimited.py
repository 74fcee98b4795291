"""Text tables may be parted by commas, semicolons, tabs, bars or spaces, or have fixed widths."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from pyproj import CRS

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.georeference import known_crs
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import confinement, limits
from spamtree_engine.io.tables.fixed_width import fixed_rows
from spamtree_engine.io.tables.header import HEADER_SEARCH, Row, find_header, find_start
from spamtree_engine.io.tables.numbers import is_number
from spamtree_engine.io.tables.table import TextTable

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = ",;\t| "
_FEW_ROWS = 5000  # in more, rows that all split alike at their spaces are no coincidence
_NEGATIVE = re.compile(r" *-[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)? *")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_table(source: Source) -> TextTable:
    """Return the table in a text file, split by the separator that reveals coordinate columns."""
    path = Path(source.path)
    limits.check(path.stat().st_size, limits.TEXT_BYTES, "bytes of text")
    text, notes = _decode(path.read_bytes(), source.encoding)
    separator = _separator(text[:200_000], source.coordinates)
    lines = max(text.count("\n"), text.count("\r"))
    limits.check_table(lines + (text.count(separator) if separator != " " else len(text) // 8))
    rows = list(_rows(text, separator, strict=True))
    if separator == " " and (fixed := _as_fixed_width(text, rows, source.coordinates)):
        rows, separator, notes = fixed, "", [*notes, "its columns were read by their fixed widths."]
    table = TextTable.from_rows(rows, notes, source.coordinates, marks_gaps=separator != " ")
    return replace(table, crs=_crs_beside(path))


def _as_fixed_width(text: str, rows: list[Row], coordinates: list[str] | None) -> list[Row] | None:
    """Return the rows cut by position, if that reads them otherwise than spaces do."""
    if not rows or '"' in text or "\t" in text:
        return None
    at, is_header = find_start(rows, coordinates, marks_gaps=False)
    lines = re.split("\r\n?|\n", text.replace("\xa0", " "))
    top = rows[at][0], lines[rows[at][0] - 1]
    body = [row for row in rows[at + is_header :] if not row[1][0].startswith("#")]
    widths = {len(cells) for _, cells in (rows[at], *body)}
    if len(widths) == 1 and len(body) > _FEW_ROWS:
        return None
    fixed = fixed_rows(top if is_header else None, [(n, lines[n - 1].rstrip()) for n, _ in body])
    if not fixed or fixed[is_header:] == body:
        return None
    return [(line, [" ".join(cells)]) for line, cells in rows[:at]] + fixed


def _crs_beside(path: Path) -> CRS | None:
    """Return the system in a .prj file of the table's name, as GDAL and QGIS write one."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if os.path.lexists(beside):
            confinement.check_inside(beside)
        if beside.is_file():
            with beside.open(encoding="utf-8-sig", errors="replace") as file:
                return known_crs(file.read(100_000).strip())
    return None


def write_table(table: "pd.DataFrame", path: Path, *, append: bool = False) -> None:
    """Write UTF-8 CSV in which no header or text cell can act as a spreadsheet formula."""
    table = table.rename(columns=_inert)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_inert)
    # Excel reads UTF-8 as such only after a byte-order mark, which plain ASCII can do without.
    encoding = "utf-8" if "".join(map(str, table.columns)).isascii() else "utf-8-sig"
    mode = {"mode": "a", "header": False} if append else {"encoding": encoding}
    table.to_csv(path, index=False, lineterminator="\n", **mode)


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _NEGATIVE.fullmatch(str(cell)) else cell


def _decode(data: bytes, given: str | None) -> tuple[str, list[str]]:
    if given:
        try:
            data = data.decode(given).encode()
        except (LookupError, ValueError):
            raise UnsettledError(
                f"it cannot be read as {given!r}. Give another encoding, such as cp1252, cp1250 or "
                "shift_jis, or none.",
                "encoding",
            ) from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    notes = []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text, encoding = _decode_loosely(data, encoding)
        notes.append(
            f"is not UTF-8 and was read as {encoding}. If names look wrong, say which encoding "
            "it has, as in FILE::encoding=cp1250."
        )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        if re.search("[\x01-\x08]", text):
            raise InputError(
                "it is not a text table. Save it as CSV, or give it its proper suffix."
            )
        if gap := re.search(r"[\d.]\0+[\d.]", text):
            line = text.count("\n", 0, gap.start()) + 1
            raise InputError(
                f"line {line} has NUL bytes in a number. Copy or export the file again."
            )
        text = text.replace("\0", "")
        notes.append("NUL characters, which some exports pad text with, were left out.")
    return text, notes


def _decode_loosely(data: bytes, encoding: str) -> tuple[str, str]:
    """Return the text, and what it was read as.

    A UTF-8 file may have been edited as something else.
    """
    if encoding == "utf-8":
        text = data.decode(errors="surrogateescape")
        stray = re.compile("[\udc80-\udcff]")
        others = len(text) - len(text.encode("ascii", errors="ignore"))
        if len(stray.findall(text)) < others / 3:
            text = stray.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
            return text, "UTF-8 with stray letters in cp1252"
        encoding = _legacy_encoding(data)
    return data.decode(encoding, errors="replace"), encoding


def _legacy_encoding(data: bytes) -> str:
    """Guess the code page from whole words of accented letters; lone ones are too little."""
    if not re.search(rb"[\x80-\xff]{4}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", data))).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"


def _separator(text: str, coordinates: list[str] | None) -> str:
    likely_first = [*sorted(_SEPARATORS[:-1], key=text.count, reverse=True), " "]
    split = {s: list(islice(_rows(text, s, strict=False), HEADER_SEARCH)) for s in likely_first}
    fits = {s: _fit(rows, coordinates) for s, rows in split.items()}
    last = " ".join(split[" "][-1][1]) if split[" "] else ""
    if len(re.findall(r"[,;] *-?\d", last)) > 1 and not re.search(r"\d +[-+]?\d", last):
        fits[" "] = -1  # the words 'lat' and 'lon' are in the text above the table
    if max(fits.values()) >= 0:
        return max(fits, key=fits.__getitem__)
    plain = {s: [c for _, c in rows if not c[0].startswith("#")] for s, rows in split.items()}
    for separator in "\t;|, ":  # the later ones also turn up inside cells
        rows = plain[separator]
        ends_in_numbers = bool(rows) and sum(is_number(cell.strip()) for cell in rows[-1]) > 1
        if sum(len(cells) > 1 for cells in rows) > len(rows) / 2 or (
            ends_in_numbers and len(rows) > 1 and len(rows[-2]) == len(rows[-1])
        ):
            return separator
    return ","


def _fit(rows: list[Row], coordinates: list[str] | None) -> int:
    """Return how many rows split like a header that names coordinates; −1 with no such header."""
    at = find_header(rows, coordinates)
    if at is None:
        return -1
    return sum(len(cells) > len(rows[at][1]) / 2 for _, cells in rows[at + 1 :])


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """Return the lines that hold anything, split into cells."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line:
                _check_quotes(cells, separator, line)
            if len(cells) > 1 or (cells and cells[0].strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise _open_quote(line) from error


def _check_quotes(cells: list[str], separator: str, line: int) -> None:
    """Refuse a quoted cell that holds what look like further rows of the table."""
    for cell in cells:
        if any(
            len(re.findall(rf"{re.escape(separator)}-?\d", s)) > 1 for s in cell.split("\n")[1:]
        ):
            raise _open_quote(line)


def _open_quote(line: int) -> InputError:
    return InputError(f'line {line} opens a quotation mark (") that it does not close. Remove it.')
