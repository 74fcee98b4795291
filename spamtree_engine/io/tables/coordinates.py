"""This module finds where a table's rows are."""

import re
from dataclasses import replace

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.io.gaps import drop_given, drop_undeclared
from spamtree_engine.io.georeference import (
    axis_labels,
    is_lonlat,
    lonlat_crs,
    not_degrees,
    parse_crs,
    pass_for_degrees,
    settle_crs,
)
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.tables import names, numbers, spelling
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Values
from spamtree_engine.io.tables.zones import by_zone, zone_warnings
from spamtree_engine.io.wording import counted, listed


def locate(values: Values, source: Source) -> tuple[Places, list[str]]:
    """Return each row's place, NaN if it has none."""
    table = values.table
    overruled = (
        source.coordinates and not source.stations and {*source.coordinates} <= {*table.columns}
    )
    if table.position and not overruled:
        x, y = (
            numbers.convert(table.columns[n], lambda c: float(c or "nan")) for n in table.position
        )
        places, notes = Places(x, y, table.crs, table.position), []
    elif not source.coordinates and (found := spelling.point_column(table)):
        name, x, y = found
        given = source.crs or ("EPSG:4326" if _in_degrees(x, y).any() else None)
        crs = parse_crs(given)
        places = Places(x, y, crs, axis_labels(crs))
        notes = [f"places were read from the points in {name!r}, as {given or 'planar'}."]
    else:
        places, notes = _from_columns(values, source)
    if is_lonlat(places.crs):
        impossible = _impossible_degrees(places, table)
        places = _without(places, impossible)
        if impossible.any():
            notes.append(f"{_rows(table, impossible)}: impossible degrees, read as missing.")
        notes += _swapped_rows(places, table)
    elif places.crs is not None:
        places = _without(places, np.isnan(places.lonlat()[0]))
    return _without(places, np.isnan(places.x + places.y)), notes


def coordinate_columns(table: TextTable, places: Places) -> set[str]:
    """Return the columns that say where a row is, whether or not they were used."""
    axes = {axis for pair in names.coordinate_pairs(list(table.columns)) for axis in pair}
    found = {name for name in table.columns if names.axis_of(name) in axes} | {*places.labels}
    return found.union(*(spelling.further_columns(table, name).values() for name in places.labels))


def _from_columns(values: Values, source: Source) -> tuple[Places, list[str]]:
    table, given = values.table, source.crs
    labels, crs = _labels(table, source.coordinates), table.crs or parse_crs(given)
    axes = {names.axis_of(label) or names.loose_axis_of(label) for label in labels}
    named_degrees = not axes.isdisjoint(("lon", "lat"))
    is_lettered = not crs and axes == {None} and spelling.has_hemispheres(table, labels)
    if named_degrees or is_lonlat(crs) or is_lettered:
        x, y, axis_notes = _degrees(table, labels, source, crs)
        named_degrees = named_degrees or crs is None
    else:
        (x, x_notes), (y, y_notes) = (_planar(values, label, source) for label in labels)
        axis_notes = x_notes + y_notes
    if not np.isfinite(x + y).any():
        raise UnsettledError(
            f"no row has numbers in both {labels[0]!r} and {labels[1]!r} "
            f"({table.cite(labels[0], [0])}). Give coordinates as decimal numbers.",
            "coordinates",
        )
    if not (named_degrees or crs) and pass_for_degrees([*map(names.words, labels)], x, y):
        named_degrees = True
        axis_notes.append(f"{listed(labels)} hold degrees, it seems. If not, name them x and y.")
    if named_degrees and (_in_degrees(x, y).any() or crs is None):
        crs, notes = (table.crs, []) if is_lonlat(table.crs) else lonlat_crs(given)
        places = Places(x, y, crs, labels)
    else:
        crs, notes = settle_crs(table.crs, given)
        notes += ["its coordinate system is that of the .prj file beside it."] * bool(table.crs)
        places = Places(x, y, crs, labels)
        if zoned := by_zone(places, table):
            places, notes = zoned
        elif crs is not None and crs.is_projected:
            _check_unit(labels[0], table, crs)
            notes += zone_warnings(places, table)
            if named_degrees:
                text = f"{listed(labels)} are too large for degrees, and were read as x and y."
                notes.append(warning(f"{text} Check that the places are where they should be."))
            if _in_degrees(x, y)[np.isfinite(x + y)].all():
                text = f"{listed(labels)} look like degrees. If so, say --crs EPSG:4326."
                notes.append(warning(text))
    used = {*labels}.union(*(spelling.further_columns(table, n).values() for n in labels))
    if unused := [n for n in coordinate_columns(table, places) - used if names.axis_of(n)]:
        notes.append(
            f"places were read from {listed(labels)}; {listed(sorted(unused))} were not used."
        )
    return places, notes + axis_notes


def _labels(table: TextTable, given: list[str] | None) -> tuple[str, str]:
    header = list(table.columns)
    if given:
        if len(given) != 2 or given[0] == given[1] or not set(given) <= set(header):
            raise UnsettledError(
                f"the coordinates cannot be {listed(given)}. Give two of its columns, east first: "
                f"{listed(header)}.",
                "coordinates",
            )
        return given[0], given[1]
    if pairs := names.coordinate_pairs(header):
        return _column(table, pairs[0][0]), _column(table, pairs[0][1])
    east, north = (
        _without_parts(table, [name for name in header if names.loose_axis_of(name) == axis])
        for axis in ("lon", "lat")
    )
    if len(east) == len(north) == 1:
        return east[0], north[0]
    if all(re.fullmatch(r"column_\d+", name) for name in header):
        raise UnsettledError(
            "it has no header that names coordinates. Add a first line such as lon,lat,rain, or "
            "say which columns they are, east first: FILE::coordinates=column_1,column_2.",
            "coordinates",
        )
    raise UnsettledError(
        f"no coordinates were found among its columns ({listed(header)}). Say which they are, east "
        "first, with FILE::coordinates=A,B, or name a table of them with FILE::stations=OTHER.csv.",
        "coordinates",
    )


def _in_degrees(x: Floats, y: Floats) -> Bools:
    return (np.abs(x) <= 540) & (np.abs(y) <= 360)


def drop_stray_origin(places: Places, table: TextTable) -> tuple[Places, list[str]]:
    """Drop places at (0, 0), if that is far from the rest: it often stands for 'unknown'."""
    origin = (places.x == 0) & (places.y == 0)
    rest = ~origin & np.isfinite(places.x)
    if not origin.any() or rest.sum() < 3:
        return places, []
    x, y = places.x[rest], places.y[rest]
    reach = 5 if is_lonlat(places.crs) else 2 * np.hypot(np.ptp(x), np.ptp(y))
    if np.hypot(x, y).min() <= reach or (y == 0).any():
        return places, []
    note = f"{_rows(table, origin)}: at (0, 0), far from all others, so read as having no place."
    return _without(places, origin), [note]


def _column(table: TextTable, axis: str) -> str:
    found = [name for name in table.columns if names.axis_of(name) == axis]
    found = _without_parts(table, found)
    plain = [name for name in found if re.search(r"\b(dec|decimal|dd)\b", names.words(name))]
    plain = [name for name in found if " " not in names.words(name)] or plain
    if len(found) > 1 and len(plain) != 1:
        raise UnsettledError(
            f"{listed(found)} could each be {axis}. Say which with FILE::coordinates=EAST,NORTH.",
            "coordinates",
        )
    return (plain or found)[0]


def _without_parts(table: TextTable, columns: list[str]) -> list[str]:
    """Return the columns but for those that hold another's minutes, seconds or hemisphere."""
    parts = {part for name in columns for part in spelling.further_columns(table, name).values()}
    return [name for name in columns if name not in parts]


def _planar(values: Values, name: str, source: Source) -> tuple[Floats, list[str]]:
    if (column := values.read(name)) is None:
        return np.full(len(values.table.lines), np.nan), []
    return column.values, column.notes + _drop_codes(name, column.values, source)


def _degrees(
    table: TextTable, labels: tuple[str, str], source: Source, crs: CRS | None
) -> tuple[Floats, Floats, list[str]]:
    packed = spelling.packed_digits(table, labels, crs)
    (x, x_notes), (y, y_notes) = (spelling.degrees(table, n, packed) for n in labels)
    notes = x_notes + y_notes
    for name, axis in zip(labels, (x, y), strict=True):
        if (np.abs(axis) > 360).any():
            notes += _drop_codes(name, axis, source)
    size = np.abs(x)
    beyond = (size > 360) & (size <= 540) & (np.abs(y) <= 90)
    # A track or a model's grid may count on across Greenwich. A lone 450 is a typing error.
    if beyond.any() and (
        not (size < 180).any() or (size[beyond].min() < 390 and (size[~beyond] >= 180).any())
    ):
        x = np.where(beyond, x - np.copysign(360, x), x)
        notes.append(f"{labels[0]!r} runs past 360°, and was taken round the globe.")
    notes += spelling.stray_minutes(table, labels, x, y)
    return x, y, notes


def _drop_codes(name: str, axis: Floats, source: Source) -> list[str]:
    """Drop the codes for no data from a coordinate, but not one like 0 or −1, which is a place."""
    codes = [code for code in source.missing or () if abs(code) > 360]
    return drop_given(name, axis, codes) + drop_undeclared(name, axis, source.keep or ())


def _check_unit(name: str, table: TextTable, crs: CRS) -> None:
    in_km = "km" in (*names.words(name).split(), table.units[name].lower())
    if in_km and crs.axis_info[0].unit_conversion_factor != 1000:
        raise UnsettledError(
            f"{name!r} is in km, but the unit of the system given with --crs is the "
            f"{crs.axis_info[0].unit_name}. Convert the coordinates, or give a PROJ string with "
            "+units=km.",
            "crs",
        )


def _impossible_degrees(places: Places, table: TextTable) -> Bools:
    """Return the rows with impossible degrees, and refuse too many to be typing errors."""
    x, y = np.abs(places.x), np.abs(places.y)
    impossible = (x > 360) | (y > 90)
    located = np.isfinite(x + y).sum()
    if impossible.sum() <= min(max(1, 0.02 * located), 0.2 * located):
        return impossible
    east, north = places.labels
    if np.nanmax(x) <= 90 and np.nanmax(y) <= 360:
        rows = np.flatnonzero(impossible).tolist()
        cited = table.cite(north, rows) if north in table.columns else _rows(table, impossible)
        raise UnsettledError(
            f"{north!r} goes beyond 90° ({cited}) and {east!r} does not, so they look swapped. "
            f"Swap the two names in the header, or say FILE::coordinates={north},{east}.",
            "coordinates",
        )
    raise not_degrees(north, places.y) if (y > 90).any() else not_degrees(east, places.x)


def _swapped_rows(places: Places, table: TextTable) -> list[str]:
    """Warn of rows far from the rest, which would lie among them with their coordinates swapped."""
    points = np.column_stack([places.x, places.y])
    located = points[np.isfinite(points).all(axis=1)]
    if len(located) < 5:
        return []
    middle = np.median(located, axis=0)
    spread = np.quantile(np.hypot(*(located - middle).T), 0.75, method="lower")
    as_given, exchanged = (np.hypot(*(p - middle).T) for p in (points, points[:, ::-1]))
    odd = (as_given > 6 * spread + 1) & (exchanged < 2 * spread)
    if not odd.any():
        return []
    return [
        warning(
            f"{_rows(table, odd)}: far from the other rows, but among them if longitude and "
            "latitude are swapped. Kept as written; correct the file if so."
        )
    ]


def _without(places: Places, rows: Bools) -> Places:
    return replace(places, x=np.where(rows, np.nan, places.x), y=np.where(rows, np.nan, places.y))


def _rows(table: TextTable, rows: Bools) -> str:
    first = table.lines[int(rows.argmax())]
    return f"line {first}" + (f" and {counted(rows.sum() - 1, 'other')}" if rows.sum() > 1 else "")
