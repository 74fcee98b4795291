"""Tables to layers and places."""

from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.gaps import drop_undeclared
from spamtree_engine.io.selection import choose_layers, find_step, selection_key
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.coordinates import drop_stray_origin, locate
from spamtree_engine.io.tables.table import Table
from spamtree_engine.io.tables.values import Values
from spamtree_engine.io.wording import counted, listed


def table_layers(table: Table, source: Source) -> list[Layer]:
    """A layer for each numeric column other than coordinates and identifiers.

    Those too are layers when the source names them.
    """
    table, select = _select_rows(table, source)
    values = Values(table)
    places, place_notes = locate(values, source.crs)
    places, origin_notes = drop_stray_origin(places, table)
    notes = [*table.notes, *place_notes, *origin_notes, *_place_warnings(places, table)]

    columns, labels, text = {}, [], []
    for name in choose_layers(source.layers, list(table.columns)):
        if not source.layers and _is_coordinate(name, table):
            continue
        read = values.read(name)
        if read is None:
            text.append(name)
        elif not source.layers and (
            name in _selected(table, select) or values.is_label(name, read[0])
        ):
            labels.append(name)
        else:
            columns[name] = read
    if text and (source.layers or not columns):
        raise InputError(
            f"there is no column of measurements: {text[0]!r} holds text "
            f"({table.cite(text[0], [0])}). Give a column of plain numbers."
        )
    if not columns:
        raise InputError(
            f"it has only coordinates and identifiers ({listed(table.columns)}). Add a column of "
            "measurements, or name one as in FILE::NAME."
        )
    if text:
        notes.append(f"not layers, because they hold text: {listed(text)}.")
    if labels:
        notes.append(
            f"not layers, because they look like identifiers or dates: {listed(labels)}. "
            "To use one, name it as in FILE::NAME."
        )
    return [
        Layer(
            name=name,
            values=_located(numbers, places),
            geometry=places,
            units=table.units[name],
            source=source.replace(layers=[name], select=select),
            notes=(*notes, *column_notes),
        )
        for name, (numbers, read_notes) in columns.items()
        for column_notes in [read_notes + drop_undeclared(name, numbers)]
    ]


def table_places(table: Table, source: Source) -> Places:
    """Every row's place, with the numeric columns."""
    table, _ = _select_rows(table, source)
    values = Values(table)
    places, _ = locate(values, source.crs)
    columns = {}
    for name in table.columns:
        if name not in places.labels and (read := values.read(name)) is not None:
            columns[name] = read[0]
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


def _selected(table: Table, select: dict[str, str]) -> list[str]:
    return [name for name in table.columns if selection_key(select, name) is not None]


def _is_coordinate(name: str, table: Table) -> bool:
    return any(names.axis_of(name) in pair for pair in names.coordinate_pairs(list(table.columns)))


def _located(numbers: Floats, places: Places) -> Floats:
    return np.where(np.isnan(places.x), np.nan, numbers)


def _place_warnings(places: Places, table: Table) -> list[str]:
    notes = []
    located = np.isfinite(places.x)
    filled = [
        i for i in np.flatnonzero(~located) if any(c[i].strip() for c in table.columns.values())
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
