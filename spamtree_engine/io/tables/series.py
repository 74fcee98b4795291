"""A table of series has a time for each row, once any columns of dates are turned into rows."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spamtree_engine.data.source import Source
from spamtree_engine.io.dating import dates_in_names, is_calendar, parse_times, variable_name
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.dates import (
    date_column,
    holds_dates,
    iso_dates,
    month_number,
    seconds_of_day,
    with_date,
)
from spamtree_engine.io.tables.numbers import MISSING
from spamtree_engine.io.tables.rows import selected_columns
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import counted, listed

_FEWEST_MONTHS = 6  # columns that are named like months, for them to be months


def as_series(table: TextTable, source: Source) -> tuple[TextTable, str | None]:
    """Return the table with a row for each step, and the column that the setting `over` means."""
    if not source.over:
        return table, None
    if is_calendar(source.over):
        table = with_date(_melted(table, Path(source.path).stem))
    found = [*selected_columns(table, source.replace(select={source.over: ""}))]
    if is_calendar(source.over):  # a column `time` may only be the clock beside a date
        dated = [*selected_columns(table, source.replace(select={"date": ""}))]
        is_clock = found and dated and not holds_dates(table, found[0])
        found = (dated if is_clock else found) + [x for x in table.columns if _is_year(x)]
    return table, next(iter(found), None)


def row_times(table: TextTable, column: str, source: Source) -> tuple[np.ndarray, list[str]]:
    """Return each row's time, and notes. A column of its own may give the time of day."""
    cells = (cell.strip() for cell in table.columns[column])
    cells = ("" if cell.casefold() in MISSING else cell.removesuffix(".0") for cell in cells)
    written, which = np.unique(list(cells), return_inverse=True)
    labels, notes = iso_dates(column, written.tolist(), source.date_order)
    times = parse_times(column, labels)[which]
    if all(len(label) in (0, 10) for label in labels) and times.dtype.kind == "M":
        times = times + seconds_of_day(table, column).astype("timedelta64[s]")
    if undated := [table.lines[i] for i in np.flatnonzero(np.isnan(times)).tolist()]:
        rows = counted(len(undated), "row")
        notes.append(f"dropped {rows} with nothing in {column!r} (first, line {undated[0]}).")
    return times, notes


def _melted(table: TextTable, default: str) -> TextTable:
    """Return a table that has a column for each date, or for each month of a year, as a long one.

    What stands beside the date in a column's name is its variable's, as in 'tmax_2020-07'.
    """
    headed = _by_month(table) or _by_date(table)
    if not headed:
        return table
    variables: dict[str, dict[str, str]] = {}
    for column, (step, rest) in headed.items():
        variables.setdefault(variable_name(rest, default), {})[step] = column
    steps, count = sorted({step for step, _ in headed.values()}), len(table.lines)
    kept = [name for name in table.columns if name not in headed]
    limits.check_table(count * len(steps) * (1 + len(kept) + len(variables)))
    columns = {name: list(table.columns[name]) * len(steps) for name in kept}
    columns["month" if _by_month(table) else "date"] = [x for x in steps for _ in range(count)]
    units = dict.fromkeys(columns, "") | table.units
    for name, own in variables.items():
        cells = (table.columns[own[step]] if step in own else [""] * count for step in steps)
        columns[name], units[name] = [x for part in cells for x in part], units[min(own.values())]
    note = f"its columns {listed(headed, 3)} were read as steps of {listed(variables)}."
    lines = list(table.lines) * len(steps)
    return replace(table, columns=columns, units=units, lines=lines, notes=[*table.notes, note])


def _by_month(table: TextTable) -> dict[str, tuple[str, str]]:
    found = {name: (month, "") for name in table.columns if (month := month_number(name))}
    is_whole = len(set(found.values())) == len(found) >= _FEWEST_MONTHS
    return found if is_whole and any(map(_is_year, table.columns)) else {}


def _by_date(table: TextTable) -> dict[str, tuple[str, str]]:
    headers = [name for name in table.columns if dates_in_names([name])]
    if names.coordinate_pairs(headers):  # as x_2056 and y_2056 are; R's X2020 and X2021 are not
        headers = [name for name in headers if not names.axis_of(name)]
    if len(headers) < 2 or date_column(table):
        return {}
    if (dates := iso_dates("its heading", headers, None)[0]) != headers:  # such as 31/07/2020
        return {name: (date, "") for name, date in zip(headers, dates, strict=True)}
    return dict(zip(headers, dates_in_names(headers) or (), strict=False))


def _is_year(name: str) -> bool:
    return bool(re.fullmatch(names.PIECES["year"], names.words(name)))
