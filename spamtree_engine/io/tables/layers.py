"""A table becomes layers or places."""

import re
from dataclasses import replace
from itertools import pairwise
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
from spamtree_engine.io.selection import choose_layers
from spamtree_engine.io.tables.coordinates import coordinate_columns, drop_stray_origin, locate
from spamtree_engine.io.tables.dates import time_columns
from spamtree_engine.io.tables.long import Long, kind_warnings, long_form
from spamtree_engine.io.tables.repeats import check_one_date, check_one_row_a_step, repeat_notes
from spamtree_engine.io.tables.rows import choose_rows, mask_rows
from spamtree_engine.io.tables.series import as_series, row_times
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Column, Values
from spamtree_engine.io.wording import counted, listed

_REASONS = {
    "text": "not layers, because they hold text: {}. To use one as classes, name it as in "
    "FILE::NAME.",
    "label": "not layers, because they look like identifiers or dates: {}. To use one, name it as "
    "in FILE::NAME.",
    "varying": "not layers, because they belong to no one variable or station: {}.",
}


class Series(NamedTuple):
    """A variable's numbers, and the rows of the table that they are in."""

    column: Column
    rows: Ints


def table_layers(table: TextTable, source: Source) -> list[Layer]:
    """Return a layer for each numeric column other than coordinates and identifiers.

    Those too are layers when the source names them. A long table gives one for each variable.
    """
    table, along = as_series(table, source)
    table, select, selected, spanned = choose_rows(table, source)
    table, flags = mask_rows(table, source)
    values = Values(table, source.decimal, source.censored or "limit")
    places, place_notes = locate(values, source)
    places, origin_notes = drop_stray_origin(places, table)
    sites = _sites(places)
    notes = [*table.choices.notes, *table.notes, *place_notes, *origin_notes]
    notes += _unplaced(places, table)
    others = coordinate_columns(table, places) | selected | flags | {*table.axes, *table.flags}
    times, visits, steps = None, sites, spanned
    if along:
        times, time_notes = row_times(table, along, source)
        spanned = [name for name in spanned if name not in (along, *time_columns(table))]
        visits, steps = _sites(places, times), [along, *spanned]
        notes, others = notes + time_notes, others | {along}

    long = long_form(values, places, others, source.layers)
    if long and (
        long.variable in selected or (long.value in source.layers and long.value not in long.rows)
    ):
        long = None
    found, left_out = _series(values, long, others, sites, source.layers)
    notes += left_out + ([] if long else kind_warnings(table) + repeat_notes(table, sites, steps))
    layers, lines = [], np.array(table.lines, dtype=np.int64)
    for name, (column, rows) in found.items():
        is_dated = times is not None and (not long or name in long.rows or len(rows) == len(sites))
        numbers = np.where((visits if is_dated else sites)[rows] < 0, np.nan, column.values)
        legend = _legend(name, table, source)
        own = column.notes + legend + _zeros_by_mistake(name, table, source)
        censoring = column.censoring
        if censoring is not None and (source.scale or 1) < 0:
            censoring = -censoring
        if spanned and censoring is not None:
            numbers = np.where(column.censoring == -1, numbers / 2, numbers)
            own.append(f"in joining steps of {name!r}, '<0.5' counts as 0.25 and '>9' as 9.")
        if not (table.is_unpacked or column.labels):
            own += to_physical(
                name, numbers, Packing(units="tenths" if legend else column.units), source
            )
        if steps and long:
            own += repeat_notes(table.take(rows.tolist()), sites[rows], steps)
        if spanned and source.combine == "sum":
            check_one_row_a_step(table, rows[np.isfinite(numbers)], sites, steps)
        if spanned:
            numbers, rows, span_notes = _combined(name, numbers, rows, visits, source)
            own, censoring = own + span_notes, None
            if (numbers % 1 > 0).any() and column.labels:
                raise InputError(f"the class in {name!r} changes in that span. Select one step.")
        elif long and not along:
            own += check_one_date(name, table, rows, sites, source)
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
                lines=None if spanned else lines[rows],
                censoring=censoring,
                labels=column.labels,
                outlines=_outlines(table, lines[rows]),
                times=times[rows] if times is not None and is_dated else None,
            )
        )
    return layers


def table_places(table: TextTable, source: Source) -> Places:
    """Return every row's place, with the other columns."""
    table, along = as_series(table, source)
    table = choose_rows(table, source).table
    values = Values(table, source.decimal, source.censored or "limit")
    places, _ = locate(values, source)
    columns, texts = {}, {}
    for name in (name for name in table.columns if name not in places.labels):
        if (column := values.read(name)) is not None:
            columns[name] = column.values
            drop_gaps(name, columns[name], source)
        else:
            texts[name] = values.texts(name)
            if not (answers := values.classes(name)).labels:
                columns[name] = answers.values
    times = row_times(table, along, source)[0] if along else None
    written = {name: own for name, own in table.columns.items() if name not in places.labels}
    return replace(places, columns=columns, texts=texts, times=times, written=written)


def _outlines(table: TextTable, lines: Ints) -> np.ndarray | None:
    return np.array([*map(table.outlines.get, lines.tolist())], object) if table.outlines else None


def _sites(places: Places, times: np.ndarray | None = None) -> Ints:
    """Return for each row the first row at the same place, and time if given; −1 if it has none."""
    keys, is_lacking = places.x + 1j * places.y, np.isnan(places.x)
    if times is not None:
        keys = _sites(places) + 1j * np.unique(times, return_inverse=True)[1]
        is_lacking |= np.isnan(times)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.where(is_lacking, -1, first[which])


def _series(
    values: Values, long: Long | None, others: set[str], sites: Ints, wanted: list[str]
) -> tuple[dict[str, Series], list[str]]:
    """Return the wanted variables, or else all measurements, with notes on what is none."""
    table, variables = values.table, long.rows if long else {}
    header = [n for n in table.columns if not long or n not in (long.variable, long.value)]
    found: dict[str, Series] = {}
    skipped: dict[str, list[str]] = {reason: [] for reason in _REASONS}
    for name in choose_layers(wanted, [*variables, *header]):
        if name in others and not wanted and name not in variables:
            continue
        rows = np.array(variables[name]) if name in variables else np.arange(len(sites))
        if long and name in variables:
            column = long.read(values, name)
        else:
            column = values.read(name, is_wanted=bool(wanted))
        if column is None and wanted and name not in variables:
            column = values.classes(name)
        if column is None and wanted:
            raise InputError(f"{name!r} holds text, and no numbers. Choose a column of numbers.")
        if column is None:
            skipped["text"].append(name)
        elif name in variables:
            found[name] = Series(column, rows)
        elif not wanted and values.is_label(name, column.values):
            skipped["label"].append(name)
        elif long and column.censoring is None and _is_of_the_station(column.values, sites):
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


def _legend(name: str, table: TextTable, source: Source) -> list[str]:
    """Warn if the text above the table says that a column is in tenths, or the like."""
    about = re.compile(rf"(?<!\w){re.escape(name)}\s*[:=].*(?<![\d<])(0[.,]0*1(?!\d)|tenths|1/10)")
    line = next((line for line in table.preamble if about.search(line)), None)
    if line is None or source.scale is not None:
        return []
    said = " ".join(line.lstrip("# ").split())
    return [
        warning(
            f"the heading says {said!r:.120}, and {name!r} was left as written. To convert tenths, "
            "read that layer alone and say FILE::scale=0.1."
        )
    ]


def _zeros_by_mistake(name: str, table: TextTable, source: Source) -> list[str]:
    """Warn of the codes −99 and 0, if the table writes −99,0."""
    codes = [f"{a:g},0" for a, b in pairwise(source.missing or ()) if b == 0]
    if not (found := {cell.strip() for cell in table.columns.get(name, ()) if codes} & {*codes}):
        return []
    text = (
        f"'{min(found)}' was taken for two codes for no data, so {name!r} lost its zeros. "
        f"If it is one, say FILE::missing={min(found).removesuffix(',0')}."
    )
    return [warning(text)]


def _unplaced(places: Places, table: TextTable) -> list[str]:
    rows = np.flatnonzero(np.isnan(places.x)).tolist()
    filled = [i for i in rows if any(cells[i].strip() for cells in table.columns.values())]
    if not filled:
        return []
    note = (
        f"dropped {counted(len(filled), 'row')} without usable coordinates "
        f"(first, line {table.lines[filled[0]]})."
    )
    return [warning(note) if len(filled) > max(1, len(places) / 10) else note]
