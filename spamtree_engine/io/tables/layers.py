"""Tables to layers and places."""

from dataclasses import replace

import numpy as np

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.gaps import drop_undeclared
from spamtree_engine.io.selection import choose_layers, find_step, selection_key
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.coordinates import drop_stray_origin, locate
from spamtree_engine.io.tables.table import Table
from spamtree_engine.io.tables.values import Column, Values
from spamtree_engine.io.wording import counted, listed


def table_layers(table: Table, source: Source) -> list[Layer]:
    """A layer for each numeric column other than coordinates and identifiers.

    Those too are layers when the source names them.
    """
    table, select = _select_rows(table, source)
    values = Values(table)
    places, place_notes = locate(values, source.crs)
    places, origin_notes = drop_stray_origin(places, table)
    notes = table.notes + place_notes + origin_notes + _place_warnings(places, table)
    if source.layers:
        columns = _named_columns(values, source.layers)
    else:
        columns, left_out = _measured_columns(values, select)
        notes += left_out
    layers = []
    for name, column in columns.items():
        numbers = np.where(np.isnan(places.x), np.nan, column.values)
        gap_notes = drop_undeclared(name, numbers)
        layers.append(
            Layer(
                name=name,
                values=numbers,
                geometry=places,
                units=column.units,
                source=source.replace(layers=[name], select=select),
                notes=(*notes, *column.notes, *gap_notes),
            )
        )
    return layers


def table_places(table: Table, source: Source) -> Places:
    """Every row's place, with the numeric columns."""
    table, _ = _select_rows(table, source)
    values = Values(table)
    places, _ = locate(values, source.crs)
    columns = {}
    for name in table.columns:
        if name not in places.labels and (column := values.read(name)) is not None:
            columns[name] = column.values
            drop_undeclared(name, columns[name])
    return replace(places, columns=columns)


def _select_rows(table: Table, source: Source) -> tuple[Table, dict[str, str]]:
    """The rows that match the selections which name a column, and those selections."""
    used = {}
    for name in table.columns:
        if (key := selection_key(source.select, name)) is not None:
            cells = [cell.strip() for cell in table.columns[name]]
            steps = list(dict.fromkeys(cells))
            step = steps[find_step(key, steps, source.select[key])]
            rows = [i for i, cell in enumerate(cells) if cell == step]
            table = table.take(rows, f"took the {counted(len(rows), 'row')} with {name} = {step}.")
            used[key] = source.select[key]
    return table, used


def _named_columns(values: Values, wanted: list[str]) -> dict[str, Column]:
    columns = {}
    for name in choose_layers(wanted, list(values.table.columns)):
        if (column := values.read(name)) is None:
            raise InputError(
                f"{name!r} holds text ({values.table.cite(name, [0])}). Choose a column of numbers."
            )
        columns[name] = column
    return columns


def _measured_columns(
    values: Values, select: dict[str, str]
) -> tuple[dict[str, Column], list[str]]:
    header = list(values.table.columns)
    axes = {axis for pair in names.coordinate_pairs(header) for axis in pair}
    columns, labels, text = {}, [], []
    for name in header:
        if names.axis_of(name) in axes or selection_key(select, name) is not None:
            continue
        if (column := values.read(name)) is None:
            text.append(name)
        elif values.is_label(name, column.values):
            labels.append(name)
        else:
            columns[name] = column
    notes = [f"not layers, because they hold text: {listed(text)}."] if text else []
    if labels:
        notes.append(
            f"not layers, because they look like identifiers or dates: {listed(labels)}. "
            "To use one, name it as in FILE::NAME."
        )
    if not columns:
        why = "".join(f" Note: {note}" for note in notes)
        raise InputError(f"it has no measurements. Add a column of plain numbers.{why}")
    return columns, notes


def _place_warnings(places: Places, table: Table) -> list[str]:
    notes = []
    located = np.isfinite(places.x)
    filled = [
        i
        for i in np.flatnonzero(~located).tolist()
        if any(c[i].strip() for c in table.columns.values())
    ]
    if filled:
        notes.append(
            f"dropped {counted(len(filled), 'row')} without usable coordinates "
            f"(first, line {table.lines[filled[0]]})."
        )
    if repeats := int(located.sum()) - np.unique((places.x + 1j * places.y)[located]).size:
        dates = [
            n for n, cells in table.columns.items() if names.is_time(n) and len(set(cells)) > 1
        ]
        advice = f" For one date only, use --select '{dates[0]}=VALUE'." if dates else ""
        notes.append(
            f"kept {counted(repeats, 'row')} at the same place as an earlier row, as repeated "
            f"measurements.{advice}"
        )
    return notes
