"""Text tables: comma-, semicolon-, tab-, bar- or space-separated."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables.header import HEADER_SEARCH, Row, find_header
from spamtree_engine.io.tables.table import TextTable

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_table(source: Source) -> TextTable:
    """The table in a text file, whose separator is the one that reveals coordinate columns."""
    path = Path(source.path)
    limits.check(path.stat().st_size, limits.TEXT_BYTES, "bytes of text")
    text, notes = _decode(path.read_bytes(), source.encoding)
    separator = _separator(text[:200_000], source.coordinates)
    lines = max(text.count("\n"), text.count("\r"))
    limits.check_table(lines + (text.count(separator) if separator != " " else len(text) // 8))
    rows = list(_rows(text, separator, strict=True))
    return TextTable.from_rows(rows, notes, source.coordinates, marks_gaps=separator != " ")


def write_table(table: "pd.DataFrame", path: Path, *, append: bool = False) -> None:
    """UTF-8 CSV in which no header or text cell can act as a spreadsheet formula."""
    table = table.rename(columns=_inert)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_inert)
    # Excel reads UTF-8 as such only after a byte-order mark, which plain ASCII can do without.
    encoding = "utf-8" if "".join(map(str, table.columns)).isascii() else "utf-8-sig"
    mode = {"mode": "a", "header": False} if append else {"encoding": encoding}
    table.to_csv(path, index=False, lineterminator="\n", **mode)


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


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
    """The text, and what it was read as. A UTF-8 file may have been edited as something else."""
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
    """Lone accented letters are too little to guess from; whole words of them are enough."""
    if not re.search(rb"[\x80-\xff]{4}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", data))).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"


def _separator(text: str, coordinates: list[str] | None) -> str:
    likely_first = [*sorted(_SEPARATORS[:-1], key=text.count, reverse=True), " "]
    split = {s: list(islice(_rows(text, s, strict=False), HEADER_SEARCH)) for s in likely_first}
    fits = {s: _fit(rows, coordinates) for s, rows in split.items()}
    if max(fits.values()) >= 0:
        return max(fits, key=fits.__getitem__)
    for separator in "\t;|, ":  # the later ones also turn up inside cells
        if sum(len(cells) > 1 for _, cells in split[separator]) > len(split[separator]) / 2:
            return separator
    return ","


def _fit(rows: list[Row], coordinates: list[str] | None) -> int:
    """How many rows split like a header that names coordinates; −1 with no such header."""
    at = find_header(rows, coordinates)
    if at is None:
        return -1
    return sum(len(cells) > len(rows[at][1]) / 2 for _, cells in rows[at + 1 :])


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """The lines that hold anything, split into cells."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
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
    """A cell may hold line breaks, but not what look like further rows of the table."""
    for cell in cells:
        if any(
            len(re.findall(rf"{re.escape(separator)}-?\d", s)) > 1 for s in cell.split("\n")[1:]
        ):
            raise _open_quote(line)


def _open_quote(line: int) -> InputError:
    return InputError(f'line {line} opens a quotation mark (") that it does not close. Remove it.')
