"""Tables spell a place in many ways: with minutes, with hemispheres, or as a point in one cell."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats
from spamtree_engine.data.notes import warning
from spamtree_engine.errors import InputError
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.tables import names, numbers
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed

_NUMBER = r"([-+]?[\d.]+(?:e[-+]?\d+)?)"
_POINT = re.compile(  # as WKT, or as GeoJSON
    rf"""(?:POINT ?Z? ?\(|\{{.{{0,60}}"Point".{{0,40}}"coordinates": ?\[)"""
    rf" ?{_NUMBER}[ ,]+{_NUMBER}",
    re.IGNORECASE,
)
_PARTS = {
    "minutes": r"m|mins?|minu[tu]\w*|分",
    "seconds": r"s|se[ckg]s?|se[ckg][ou]nd\w*|秒",
    "hemisphere": r"hem\w*|ns|ew|we|sn|dir|direction|ref|h|column",
}
_LETTERED = re.compile(r"[NSEW] ?\d[^A-Za-z]*|\d[^A-Za-z]*[NSEW]")
_HEMISPHERES = {"lon": {"E", "W"}, "lat": {"N", "S"}}


def degrees(table: TextTable, name: str, packed: int = 0) -> tuple[Floats, list[str]]:
    """Return a column as decimal degrees, with the columns that carry it on.

    packed: the digits of a latitude, if minutes are packed in as in 371438N.
    """
    values, notes = _written(table, name)
    if packed:
        values, row = _unpacked(values, packed), int(np.isfinite(values).argmax())
        example = f"{table.cite(name, [row])} is {values[row]:.6f}"
        notes = [f"{name!r} was read as degrees with their minutes packed in ({example})."]
    further = further_columns(table, name)
    for part, share in (("minutes", 60), ("seconds", 3600)):
        if part in further:
            more = numbers.convert(table.columns[further[part]], _number)
            values = np.copysign(np.abs(values) + np.nan_to_num(more) / share, values)
            notes.append(f"{further[part]!r} was read as the {part} of {name!r}.")
    if "hemisphere" in further:
        letters = [cell.strip().upper() for cell in table.columns[further["hemisphere"]]]
        values = np.where(np.isin(letters, ["W", "S"]), -np.abs(values), values)
        notes.append(f"{further['hemisphere']!r} was read as the hemisphere of {name!r}.")
    elif names.counts_backwards(name, table.units[name]) and not (values < 0).any():
        values = -values
        notes.append(f"{name!r} counts degrees west or south, so its sign was changed.")
    return values, notes + _hidden_minutes(name, values)


def has_hemispheres(table: TextTable, labels: Sequence[str]) -> bool:
    """Return whether each of these columns has N, S, E or W in its cells, or in one beside it."""
    return all(
        "hemisphere" in further_columns(table, name)
        or any(_LETTERED.fullmatch(cell.strip()) for cell in table.columns[name][:20])
        for name in labels
    )


def packed_digits(table: TextTable, labels: Sequence[str], crs: CRS | None) -> int:
    """Return how many digits a latitude has if it is written DDMMSS or DDMM, and else 0.

    Metres can look the same, so it takes a hemisphere, or no projection and a sign or a name.
    """
    leading = (re.search(r"\d+", cell) for cell in table.columns[labels[1]][:1000])
    digits = sorted(len(found[0]) for found in leading if found)
    if not digits or digits[len(digits) // 2] < 4:
        return 0
    x, y = (_written(table, name)[0] for name in labels)
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    lon, lat = (np.abs(_unpacked(axis, digits[-1])) for axis in (x, y))
    if not x.size or ((lon <= 360) & (lat <= 90)).mean() < 0.95:
        return 0
    if has_hemispheres(table, labels):
        return digits[-1]
    if crs is not None and crs.is_projected:
        return 0
    if re.search("dms|ddmm|ggmm|度分", f"{labels[1]} {table.units[labels[1]]}".lower()):
        return digits[-1]
    if len(x) < 3:
        return 0
    if (np.r_[x, y] < 0).any() or any(names.counts_backwards(n, table.units[n]) for n in labels):
        return digits[-1]
    raise UnsettledError(
        f"{labels[1]!r} ({table.cite(labels[1], [0])}) looks like degrees with their minutes "
        "packed in, but nothing gives the hemisphere. Write N or S, and E or W, after each number. "
        "If they are projected coordinates, say which system with --crs.",
        "crs",
    )


def _unpacked(values: Floats, digits: int) -> Floats:
    """Return decimal degrees; NaN for 60 minutes or more. With over four digits come seconds."""
    size, seconds = np.abs(values), np.zeros_like(values)
    if digits > 4:
        size, seconds = np.divmod(size, 100)
    whole, minutes = np.divmod(size, 100)
    angle = np.copysign(whole + minutes / 60 + seconds / 3600, values)
    return np.where((minutes < 60) & (seconds <= 60), angle, np.nan)


def further_columns(table: TextTable, name: str) -> dict[str, str]:
    """Return the columns of minutes, seconds and hemisphere that follow one of degrees."""
    header, axis = list(table.columns), names.axis_of(name) or names.loose_axis_of(name)
    if axis in ("x", "y") or name not in header or table.position:
        return {}
    found: dict[str, str] = {}
    at = header.index(name)
    kin = [n for n in header[at + 1 :] if axis and names.loose_axis_of(n) == axis]
    # A minimum comes with a maximum, and a second corner is numbered.
    has_range = any(re.search(r" (max|\d+)$", names.words(n)) for n in kin)
    if [names.words(n) for n in header[at + 1 : at + 3]] == ["min", "max"]:
        return {}
    is_apart = bool(kin) and not has_range and kin[0] != header[at + 1]
    for other in (kin if is_apart and not _part(header[at + 1], axis) else header[at + 1 :])[:3]:
        part = _part(other, axis)
        if part is None and _stem(other) == _stem(name) != "column":  # in any language
            part = "seconds" if "minutes" in found else "minutes"
        if part is None or (axis is None and _stem(other) != _stem(name)):
            break
        cells = {cell.strip().upper() for cell in table.columns[other]} - {""}
        if part == "hemisphere":
            fits = cells <= _HEMISPHERES.get(axis or "", {*"NSEW"})
        else:  # 'lat_min' is a minimum, unless the degrees are whole
            whole = not (numbers.convert(table.columns[name], _number) % 1 > 0).any()
            fits = whole and all(0 <= _number(cell) <= 60 for cell in cells)
        if not (cells and fits):
            break
        found[part] = other
    return found


def stray_minutes(table: TextTable, labels: Sequence[str], x: Floats, y: Floats) -> list[str]:
    """Warn of whole degrees that are each followed by a column which could be their minutes."""
    header = list(table.columns)
    after = [name for label in labels for name in header[header.index(label) + 1 :][:1]]
    if (np.r_[x, y] % 1 > 0).any() or len({*after} - {*labels}) < 2:
        return []
    if not all(0 <= _number(cell) < 60 for name in after for cell in table.columns[name][:1000]):
        return []
    text = (
        f"{listed(labels)} are whole degrees, and {listed(after)} were not used. If those are "
        "their minutes, name them lon_min and lat_min."
    )
    return [warning(text)]


def point_column(table: TextTable) -> tuple[str, Floats, Floats] | None:
    """Return a column of points and their x and y, in a table that has no other coordinates."""
    if names.coordinate_pairs(list(table.columns)):
        return None
    for name, cells in table.columns.items():
        if any(_POINT.match(cell.strip()) for cell in cells[:20]):
            points = [_POINT.match(cell.strip()) for cell in cells]
            x, y = ([_number(p[i]) if p else np.nan for p in points] for i in (1, 2))
            return name, np.array(x), np.array(y)
    return None


def _stem(name: str) -> str:
    """Return a name without its last word, or without what it has in brackets."""
    words = names.words(name)
    return words if names.units_of(name) else words.rpartition(" ")[0] or words


def _part(name: str, axis: str | None) -> str | None:
    """Return what a column's name says that it adds to degrees, as 'lat_min' or 'N/S' do."""
    plain = re.sub(r"\b([nsew]) ([nsew])$", r"\1\2", re.sub(r" \d+$", "", names.words(name)))
    before, _, last = plain.rpartition(" ")
    if before and axis and axis not in (names.axis_of(before), names.loose_axis_of(before)):
        return None
    return next((part for part, usual in _PARTS.items() if re.fullmatch(usual, last)), None)


def _written(table: TextTable, name: str) -> tuple[Floats, list[str]]:
    cells = table.columns[name]
    if (values := numbers.plain_numbers(cells)) is not None:
        return values, []
    cells = [numbers.tidy(cell) for cell in cells]
    if unclear := [i for i, cell in enumerate(cells) if re.fullmatch(r"O ?\d.*|\d.*O", cell)]:
        raise InputError(
            f"the O in {name!r} ({table.cite(name, unclear[:1])}) is east in German and west in "
            "French or Spanish. Write E or W instead."
        )
    if unclear := [i for i, cell in enumerate(cells) if numbers.ACCOUNTING.fullmatch(cell)]:
        raise table.accounting_error(name, unclear)
    values = numbers.convert(cells, _number_or_angle)
    found = np.flatnonzero(np.isfinite(values)).tolist()
    if (spelled := next((i for i in found if not numbers.is_number(cells[i])), None)) is None:
        return values, []
    example = f"{table.cite(name, [spelled])} is {values[spelled]:.6f}"
    return values, [f"{name!r} was converted to decimal degrees ({example})."]


def _hidden_minutes(name: str, values: Floats) -> list[str]:
    """Warn of 45.30 for 45° 30′, which shows only in that no fraction reaches .60."""
    distinct = np.unique(np.abs(values[np.isfinite(values)]))
    fractions = np.round(distinct % 1, 6)
    if len(np.unique(fractions)) < 25 or np.ptp(distinct) < 2 or fractions.max() >= 0.6:
        return []
    return [
        warning(
            f"no value of {name!r} has a fraction of .60 or more, as if minutes stood after the "
            "point. They were read as decimal degrees; convert them if not."
        )
    ]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("_", "?"))
    except ValueError:
        return np.nan


def _number_or_angle(cell: str) -> float:
    value = _number(cell)
    return numbers.to_degrees(cell) if np.isnan(value) else value
