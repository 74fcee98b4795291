"""Rows at one place are repeated measurements, unless a column shows that they differ in kind."""

from collections.abc import Sequence

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.data.notes import warning
from spamtree_engine.data.source import Source
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import describe_axis
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.dates import time_columns, with_date
from spamtree_engine.io.tables.numbers import is_number
from spamtree_engine.io.tables.rows import date_axes
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import counted, listed

_MOST_KINDS = 50


def repeat_notes(table: TextTable, sites: Ints, combined: list[str]) -> list[str]:
    """Say that rows share a place, with a warning if they differ in date, depth or kind.

    combined: the columns along which a span is combined, and with them all of time if one is.
    """
    rows = np.flatnonzero(sites >= 0)
    if not (repeats := len(rows) - len(np.unique(sites[rows]))):
        return []
    table = with_date(table)
    times = time_columns(table)
    spans_time = any(name in times for name in combined)
    # A depth that is measured anew at each visit is no axis: that has a few levels.
    levels = (
        n
        for n in filter(names.is_vertical, table.columns)
        if len({*table.columns[n]}) <= _MOST_KINDS
    )
    depths = [*table.axes, *levels]
    steps = [name for name in (*times * (not spans_time), *depths) if name not in combined]
    if name := _varying(table, steps, rows, sites, within=combined + times * spans_time):
        text = (
            f"its rows mix {len(set(table.columns[name])):,} values of {name!r}, and all are used "
            f"as repeated measurements of one map. Take one with --select '{name}=VALUE', or "
            f"their mean with --select '{name}=FIRST..LAST' (their total with FILE::combine=sum)."
            + f" To model them together, say --over '{name}'."
            * (name in times)
        )
        return [warning(text)]
    others = [name for name in table.columns if name not in (*times, *combined)]
    kinds = [name for name in others if _is_kind(table, name)]
    if repeats >= len(rows) / 3:
        kinds += [name for name in others if _counts_steps(table.columns[name], rows, sites)]
    if name := _varying(table, kinds, rows, sites, within=combined + times * spans_time):
        shown = listed(dict.fromkeys(table.columns[name]), 4)
        text = (
            f"its rows at one place differ in {name!r} ({shown}), and are used as one variable. "
            f"If they differ in kind or in time, take one with --select '{name}=VALUE'."
        )
        return [warning(text)]
    kept = f"kept {counted(repeats, 'row')} at the place of an earlier one"
    return [] if combined else [f"{kept}, as repeated measurements if their values differ."]


def check_one_date(
    name: str, table: TextTable, rows: Ints, sites: Ints, source: Source
) -> list[str]:
    """Refuse a variable of a long table that repeats at a place on different dates."""
    rows = rows[sites[rows] >= 0]
    if len(rows) == len(np.unique(sites[rows])):
        return []
    dated = with_date(table)
    if column := _varying(dated, time_columns(dated), rows, sites, within=[]):
        steps = {column: list(dict.fromkeys(dated.columns[column]))}
        axis, labels = next(iter((date_axes(table, source) or steps).items()))
        raise UnsettledError(
            f"{name!r} has {len(labels):,} steps along {axis!r}, and a layer needs one. "
            f"{describe_axis(axis, labels)}",
            *("select", axis, labels),
        )
    return repeat_notes(table.take(rows.tolist()), sites[rows], [])


def check_one_row_a_step(table: TextTable, rows: Ints, sites: Ints, combined: list[str]) -> None:
    """Refuse a sum in which one step would count twice."""
    table = with_date(table)
    steps = [table.columns[name] for name in (*combined, *time_columns(table))]
    seen: dict[tuple[object, ...], int] = {}
    for row in rows.tolist():
        if (first := seen.setdefault((sites[row], *(cells[row] for cells in steps)), row)) != row:
            raise UnsettledError(
                f"lines {table.lines[first]} and {table.lines[row]} are of one place and one step, "
                "and a sum would count both. Remove one, or say FILE::combine=mean.",
                "combine",
            )


def _is_kind(table: TextTable, name: str) -> bool:
    """Return whether a column has a few words, each in many rows, as a pollutant's name has."""
    kinds = set(table.columns[name])
    is_few = 1 < len(kinds) <= min(_MOST_KINDS, len(table.lines) / 3) and "" not in kinds
    return is_few and (names.is_key(name) or not any(is_number(kind.strip()) for kind in kinds))


def _counts_steps(cells: Sequence[str], rows: Ints, sites: Ints) -> bool:
    """Return whether a column has few labels, each at most once at a place, as years are."""
    kinds = set(cells)
    are_labels = (k.isdecimal() or (k and not is_number(k)) for k in map(str.strip, kinds))
    if not 1 < len(kinds) <= len(cells) / 2 or not all(are_labels):
        return False
    return len({(sites[i], cells[i]) for i in rows.tolist()}) == len(rows)


def _varying(
    table: TextTable, columns: list[str], rows: Ints, sites: Ints, *, within: list[str]
) -> str | None:
    """Return the first of the columns that differs between rows of one place and one step."""
    picked = rows.tolist()
    steps = [[table.columns[name][i] for i in picked] for name in within]
    groups = list(zip(sites[rows].tolist(), *steps, strict=True))
    count = len(set(groups))
    for name in columns if count < len(groups) else ():
        cells = table.columns[name]
        if len({(group, cells[i]) for group, i in zip(groups, picked, strict=True)}) > count:
            return name
    return None
