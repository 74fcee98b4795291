"""A table's rows are chosen by a selection, and by a mask on its flags."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spamtree_engine.data.source import Source
from spamtree_engine.io import quality
from spamtree_engine.io.gaps import drop_gaps
from spamtree_engine.io.problems import NoValuesError, UnsettledError
from spamtree_engine.io.selection import find_steps, is_span, named, selection_key, used
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.dates import date_column, iso_dates, with_date
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Values
from spamtree_engine.io.wording import counted, listed


class Chosen(NamedTuple):
    """These are the rows that a source's selections choose.

    select: the selections that were used. columns: those that they were made on.
    spanned: those of the columns on which a span was selected.
    """

    table: TextTable
    select: dict[str, str]
    columns: set[str]
    spanned: list[str]


def choose_rows(table: TextTable, source: Source) -> Chosen:
    """Return the rows that match every selection which names a column."""
    if selection_key(source.select, "date", "time") is not None:
        table = with_date(table)
    select, columns, spanned = dict(table.choices.select), set(), []
    for name, key in selected_columns(table, source).items():
        select |= used(source.select, key)
        cells = [cell.strip() for cell in table.columns[name]]
        written = list(dict.fromkeys(cells))
        labels, wanted, notes = _labels(name, written, str(select[key]).strip(), source.date_order)
        steps = list(dict.fromkeys(labels))
        spans = is_span(wanted, steps)
        steps = [step for step in steps if step or not spans] or steps
        taken = [steps[i] for i in find_steps(key, steps, wanted)]
        kept = set(taken)
        kept = {cell for cell, label in zip(written, labels, strict=True) if label in kept}
        rows = [i for i, cell in enumerate(cells) if cell in kept]
        what = f"took the {counted(len(rows), 'row')} with {name} = "
        what += f"{wanted}, on {counted(len(taken), 'step')}." if spans else f"{taken[0]}."
        table = table.take(rows, *notes, what)
        spanned += [name] * spans
        columns.add(name)
    return Chosen(table, select, columns, spanned)


def mask_rows(table: TextTable, source: Source) -> tuple[TextTable, set[str]]:
    """Return the rows that meet the source's mask, and the columns of flags that it is about."""
    if not source.mask or source.mask_file:
        return table, set()
    values, conditions = (
        Values(table, source.decimal, source.censored or "drop"),
        quality.conditions(source.mask),
    )
    passed, flags = np.ones(len(table.lines), dtype=bool), set()
    for condition in conditions:
        if (name := named(condition.layer, table.columns)) is None:
            raise UnsettledError(
                f"the mask names no column. Begin it with one of {listed(table.columns)}.", "mask"
            )
        column = values.read(name)
        if column is None or np.isnan(column.values).all():
            passed &= condition.holds_for_text(table.columns[name])
            continue
        if not condition.is_about_flags:  # −9999 is not below any limit
            drop_gaps(name, column.values, source)
        passed &= condition.holds(column.values)
        if condition.is_on_quality(column.values):
            flags.add(name)
    if not passed.any():
        raise NoValuesError(f"no row meets the mask {source.mask!r}. Loosen it.")
    note = f"the mask {source.mask!r} dropped {counted(int((~passed).sum()), 'row')}."
    return table.take(np.flatnonzero(passed).tolist(), note), flags


def date_axes(table: TextTable, source: Source) -> dict[str, Sequence[str]]:
    """Return the dates that there are to choose from, if several, under the name to select by."""
    table = with_date(table)
    if (name := date_column(table)) is None:
        return {}
    written = list(dict.fromkeys(filter(None, map(str.strip, table.columns[name]))))
    try:
        labels = sorted(set(iso_dates(name, written, source.date_order)[0]))
    except UnsettledError:
        labels = written
    return {selected_columns(table, source).get(name, name): labels} if len(labels) > 1 else {}


def selected_columns(table: TextTable, source: Source) -> dict[str, str]:
    """Return the key for each column.

    'time' and 'date' both mean a column that is plainly the date.
    """
    free = {key: step for key, step in source.select.items() if key not in table.choices.select}
    keys = {name: selection_key(free, name) for name in table.columns}
    found = {name: key for name, key in keys.items() if key is not None}
    alias = selection_key(free, "date", "time")
    if alias is not None and alias not in found.values():
        name = date_column(table)
        if name and name not in found and _dates_the_values(table, name):
            found[name] = alias
    return found


def _dates_the_values(table: TextTable, name: str) -> bool:
    """Tell a date of measurement from one in a list of stations, such as the day they opened."""
    if names.words(name) in names.DATE_NAMES:
        return True
    where = [
        cells
        for n, cells in table.columns.items()
        if names.axis_of(n) or n in (table.position or ())
    ]
    repeats = not where or len(set(zip(*where, strict=True))) < len(table.lines)
    return repeats or len(set(table.columns[name])) == 1


def _labels(
    name: str, written: list[str], wanted: str, order: str | None
) -> tuple[list[str], str, list[str]]:
    """Return dates in ISO form, also the one that is wanted.

    One named as written needs no order.
    """
    try:
        labels, notes = iso_dates(name, written, order)
    except UnsettledError:
        if wanted in written or (wanted.startswith("#") and not is_span(wanted)):
            return written, wanted, []
        raise
    as_label = dict(zip(written, labels, strict=True))
    ends = [wanted] if wanted in as_label else wanted.split("..")
    # A day that is written without a time means all of that day, and not its midnight.
    days = {cell: label[:10] for cell, label in as_label.items() if _is_bare_day(cell, label)}
    return labels, "..".join((as_label | days).get(end.strip(), end) for end in ends), notes


def _is_bare_day(cell: str, label: str) -> bool:
    return label.endswith("T00:00:00") and ":" not in cell and sum(map(str.isdigit, cell)) <= 8
