"""Tables to layers and places."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.combining import Combination
from spamtree_engine.io.gaps import drop_gaps
from spamtree_engine.io.packing import Packing, to_physical
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import choose_layers, describe_axis
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.coordinates import coordinate_columns, drop_stray_origin, locate
from spamtree_engine.io.tables.dates import date_column, with_date
from spamtree_engine.io.tables.long import Long, long_form
from spamtree_engine.io.tables.rows import choose_rows, date_axes, mask_rows
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Column, Values
from spamtree_engine.io.wording import counted, listed

_REASONS = {
    "text": "not layers, because they hold text: {}.",
    "label": "not layers, because they look like identifiers or dates: {}. To use one, name it as "
    "in FILE::NAME.",
    "varying": "not layers, because they belong to no one variable or station: {}.",
}


class Series(NamedTuple):
    """A variable's numbers, and the rows of the table that they are in."""

    column: Column
    rows: Ints


def table_layers(table: TextTable, source: Source) -> list[Layer]:
    """A layer for each numeric column other than coordinates and identifiers.

    Those too are layers when the source names them. A long table gives one for each variable.
    """
    table, select, selected, spanned = choose_rows(table, source)
    table, flags = mask_rows(table, source)
    values = Values(table, source.decimal, source.censored)
    places, place_notes = locate(values, source)
    places, origin_notes = drop_stray_origin(places, table)
    sites = _sites(places)
    notes = [*table.choices.notes, *table.notes, *place_notes, *origin_notes]
    notes += _unplaced(places, table)

    long = long_form(table, places)
    if long and (
        long.variable in selected or (long.value in source.layers and long.value not in long.rows)
    ):
        long = None
    others = coordinate_columns(table, places) | selected | flags | {*table.axes}
    found, left_out = _series(values, long, others, sites, source.layers)
    notes += left_out + ([] if spanned or long else _repeats(table, sites))
    layers = []
    for name, (column, rows) in found.items():
        numbers = np.where(sites[rows] < 0, np.nan, column.values)
        own = column.notes.copy()
        if not table.is_unpacked:
            own += to_physical(name, numbers, Packing(units=column.units), source)
        if spanned:
            numbers, rows, span_notes = _combined(name, numbers, rows, sites, source)
            own += span_notes
        elif long:
            own += _check_one_date(name, table, rows, sites, source)
        layers.append(
            Layer(
                name=name,
                values=numbers,
                geometry=places
                if np.array_equal(rows, np.arange(len(sites)))
                else places.take(rows),
                units=column.units,
                source=source.replace(layers=[name], select=select),
                notes=(*notes, *own),
            )
        )
    return layers


def table_places(table: TextTable, source: Source) -> Places:
    """Every row's place, with the numeric columns."""
    table = choose_rows(table, source).table
    values = Values(table, source.decimal, source.censored)
    places, _ = locate(values, source)
    columns = {}
    for name in table.columns:
        if name not in places.labels and (column := values.read(name)) is not None:
            columns[name] = column.values
            drop_gaps(name, columns[name], source)
    return replace(places, columns=columns)


def _sites(places: Places) -> Ints:
    """For each row, the first row at the same place; −1 if it has none."""
    _, first, which = np.unique(places.x + 1j * places.y, return_index=True, return_inverse=True)
    return np.where(np.isnan(places.x), -1, first[which])


def _series(
    values: Values, long: Long | None, others: set[str], sites: Ints, wanted: list[str]
) -> tuple[dict[str, Series], list[str]]:
    """The variables that are wanted, or else all measurements, with notes on what is none."""
    table, variables = values.table, long.rows if long else {}
    header = [n for n in table.columns if not long or n not in (long.variable, long.value)]
    found: dict[str, Series] = {}
    skipped: dict[str, list[str]] = {reason: [] for reason in _REASONS}
    for name in choose_layers(wanted, [*variables, *header]):
        if name in others and name not in (*wanted, *variables):
            continue
        rows = np.array(variables[name]) if name in variables else np.arange(len(sites))
        column = long.read(values, name) if long and name in variables else values.read(name)
        if column is None and wanted:
            raise InputError(f"{name!r} holds text, and no numbers. Choose a column of numbers.")
        if column is None:
            skipped["text"].append(name)
        elif name in variables:
            found[name] = Series(column, rows)
        elif not wanted and values.is_label(name, column.values):
            skipped["label"].append(name)
        elif long and _is_of_the_station(column.values, sites):
            rows = np.unique(sites[sites >= 0])
            found[name] = Series(column._replace(values=column.values[rows]), rows)
        elif long and not wanted:
            skipped["varying"].append(name)
        else:
            found[name] = Series(column, rows)
    notes = [_REASONS[why].format(listed(left)) for why, left in skipped.items() if left]
    if not found:
        why = "".join(f" Note: {note}" for note in notes)
        raise InputError(f"it has no measurements. Add a column of plain numbers.{why}")
    if long:
        notes.insert(0, f"read as a long table: {long.variable!r} names what {long.value!r} holds.")
    return found, notes


def _is_of_the_station(numbers: Floats, sites: Ints) -> bool:
    return np.array_equal(numbers[sites >= 0], numbers[sites[sites >= 0]], equal_nan=True)


def _combined(
    name: str, numbers: Floats, rows: Ints, sites: Ints, source: Source
) -> tuple[Floats, Ints, list[str]]:
    """Return one value for each place, and the first row of the table that is there."""
    valid = np.isfinite(numbers)
    firsts, which = np.unique(sites[rows][valid], return_inverse=True)
    combination = Combination(firsts.shape, source.combine)
    combination.add_at(which, numbers[valid])
    values, notes = combination.result(name)
    return values, firsts, notes


def _check_one_date(
    name: str, table: TextTable, rows: Ints, sites: Ints, source: Source
) -> list[str]:
    """A variable of a long table may repeat at a place, but not on different dates."""
    rows = rows[sites[rows] >= 0]
    if not (repeats := len(rows) - len(np.unique(sites[rows]))):
        return []
    dated = with_date(table)
    if column := date_column(dated) or next(filter(names.is_time, table.columns), None):
        cells = dated.columns[column]
        if len({(sites[i], cells[i]) for i in rows.tolist()}) > len(rows) - repeats:
            steps = {column: list(dict.fromkeys(cells))}
            axis, labels = next(iter((date_axes(table, source) or steps).items()))
            raise UnsettledError(
                f"{name!r} has {len(labels):,} steps along {axis!r}, and a layer needs one. "
                f"{describe_axis(axis, labels)}",
                *("select", axis, labels),
            )
    return [f"kept {counted(repeats, 'repeated measurement')} of {name!r} at the same place."]


def _unplaced(places: Places, table: TextTable) -> list[str]:
    rows = np.flatnonzero(np.isnan(places.x)).tolist()
    filled = [i for i in rows if any(cells[i].strip() for cells in table.columns.values())]
    if not filled:
        return []
    return [
        f"dropped {counted(len(filled), 'row')} without usable coordinates "
        f"(first, line {table.lines[filled[0]]})."
    ]


def _repeats(table: TextTable, sites: Ints) -> list[str]:
    repeats = int(np.count_nonzero((sites >= 0) & (sites != np.arange(len(sites)))))
    if not repeats:
        return []
    note = (
        f"kept {counted(repeats, 'row')} at the place of an earlier one, as repeated measurements."
    )
    table = with_date(table)
    for name in (date_column(table), *filter(names.is_time, table.columns)):
        if name and (dates := len(set(table.columns[name]))) > 1:
            return [
                warning(
                    f"its rows mix {dates:,} values of {name!r}, and all are used as repeated "
                    f"measurements of one map. Take one with --select '{name}=VALUE', or their "
                    f"mean with --select '{name}=FIRST..LAST'."
                )
            ]
    return [note]
