"""Where a table's rows are."""

from dataclasses import replace

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.gaps import drop_undeclared
from spamtree_engine.io.georeference import (
    is_lonlat,
    lonlat_crs,
    not_degrees,
    parse_crs,
    settle_crs,
)
from spamtree_engine.io.tables import names, numbers
from spamtree_engine.io.tables.table import Table
from spamtree_engine.io.tables.values import Values
from spamtree_engine.io.wording import counted, listed


def locate(values: Values, given: str | None) -> tuple[Places, list[str]]:
    """Each row's place, NaN if it has none."""
    table = values.table
    pairs = names.coordinate_pairs(list(table.columns))
    if not pairs:
        raise InputError("its rows end before the coordinates. Check that it was saved whole.")
    labels = _column(table, pairs[0][0]), _column(table, pairs[0][1])
    (x, x_notes), (y, y_notes) = (_coordinate(values, label) for label in labels)
    if not (np.isfinite(x) & np.isfinite(y)).any():
        raise InputError(
            f"no row has numbers in both {labels[0]!r} and {labels[1]!r} "
            f"({table.cite(labels[0], [0])}). Give coordinates as decimal numbers."
        )
    crs, in_degrees = parse_crs(given), (np.abs(x) <= 360) & (np.abs(y) <= 360)
    if pairs[0] == ("lon", "lat") and (in_degrees.any() or crs is None):
        crs, notes = lonlat_crs(given)
    else:
        crs, notes = settle_crs(None, given)
        if crs is not None and crs.is_projected:
            _check_unit(labels[0], table, crs)
            if in_degrees[np.isfinite(x + y)].all():
                notes.append(f"{listed(labels)} look like degrees. If so, name them lon and lat.")
    if len(pairs) > 1:
        unused = [name for name in table.columns if names.axis_of(name) in pairs[1]]
        notes.append(f"places were read from {listed(labels)}; {listed(unused)} were not used.")
    places = Places(x, y, crs, labels)
    notes += x_notes + y_notes
    if is_lonlat(crs):
        impossible = _impossible_degrees(places, table)
        places = _without(places, impossible)
        if impossible.any():
            notes.append(f"{_rows(table, impossible)}: impossible degrees, read as missing.")
    elif crs is not None:
        places = _without(places, np.isnan(places.lonlat()[0]))
    return _without(places, np.isnan(places.x + places.y)), notes


def drop_stray_origin(places: Places, table: Table) -> tuple[Places, list[str]]:
    """Without rows at (0, 0), if that is far from the rest: it often stands for 'unknown'."""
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


def _column(table: Table, axis: str) -> str:
    found = [name for name in table.columns if names.axis_of(name) == axis]
    plain = [name for name in found if " " not in names.words(name)]
    if len(found) > 1 and len(plain) != 1:
        raise InputError(f"{listed(found)} could each be {axis}. Keep one and rename the others.")
    return (plain or found)[0]


def _coordinate(values: Values, name: str) -> tuple[Floats, list[str]]:
    table = values.table
    cells = table.columns[name]
    if names.axis_of(name) in ("x", "y"):
        column = values.read(name)
        if column is None:
            return np.full(len(cells), np.nan), []
        return column.values, column.notes
    degrees, notes = numbers.plain_numbers(cells), []
    if degrees is None:
        cells = [numbers.tidy(cell) for cell in cells]
        degrees = numbers.convert(cells, _degrees)
        found = np.flatnonzero(np.isfinite(degrees)).tolist()
        spelled = [i for i in found if not numbers.is_number(cells[i])]
        if spelled:
            notes.append(
                f"{name!r} was converted to decimal degrees "
                f"({table.cite(name, spelled[:1])} is {degrees[spelled[0]]:.6f})."
            )
    notes += drop_undeclared(name, degrees) if (np.abs(degrees) > 360).any() else []
    if names.counts_backwards(name, table.units[name]) and not (degrees < 0).any():
        degrees = -degrees
        notes.append(f"{name!r} counts degrees west or south, so its sign was changed.")
    return degrees, notes


def _check_unit(name: str, table: Table, crs: CRS) -> None:
    in_km = "km" in (*names.words(name).split(), table.units[name].lower())
    if in_km and crs.axis_info[0].unit_conversion_factor != 1000:
        raise InputError(
            f"{name!r} is in km, but the unit of the system given with --crs is the "
            f"{crs.axis_info[0].unit_name}. Convert the coordinates, or give a PROJ string with "
            "+units=km."
        )


def _degrees(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("_", "?"))
    except ValueError:
        return numbers.to_degrees(cell)


def _impossible_degrees(places: Places, table: Table) -> Bools:
    """A few such rows are typing errors. Many mean that the columns are something else."""
    x, y = np.abs(places.x), np.abs(places.y)
    impossible = (x > 360) | (y > 90)
    located = np.isfinite(x + y).sum()
    if impossible.sum() <= min(max(1, 0.02 * located), 0.2 * located):
        return impossible
    east, north = places.labels
    if np.nanmax(x) <= 90 and np.nanmax(y) <= 360:
        raise InputError(
            f"{north!r} goes beyond 90° ({table.cite(north, np.flatnonzero(impossible).tolist())}) "
            f"and {east!r} does not, so they look swapped. Swap the two names in the header."
        )
    raise not_degrees(north, places.y) if (y > 90).any() else not_degrees(east, places.x)


def _without(places: Places, rows: Bools) -> Places:
    return replace(places, x=np.where(rows, np.nan, places.x), y=np.where(rows, np.nan, places.y))


def _rows(table: Table, rows: Bools) -> str:
    first = table.lines[int(rows.argmax())]
    return f"line {first}" + (f" and {counted(rows.sum() - 1, 'other')}" if rows.sum() > 1 else "")
