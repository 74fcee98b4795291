"""Station files in which each observation has its own time or depth are read as tables.

These are CF's discrete sampling geometries (chapter 9): points, series and profiles, in ragged or
incomplete arrays. Every layout comes down to each row's position along each dimension.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.attributes import text_attribute
from spamtree_engine.io.cf.contents import Contents, is_data
from spamtree_engine.io.cf.geometry import build_geometry
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.packing import unpack
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import selection_key
from spamtree_engine.io.tables.table import TextTable

_MANY_POINTS = 200_000

Positions = dict[str, Ints]  # for each dimension, every row's position along it


def observation_table(contents: Contents, source: Source) -> TextTable | None:
    """Return one row an observation; None for a grid, or for stations that share their times."""
    contents = contents.told(source.coordinates, source.crs)
    if not (pair := _station_coordinates(contents)):
        return None
    ((station, count),) = pair[0].sizes.items()
    rows = _ragged(contents, station, count, source) or _incomplete(contents, station, source)
    if not rows or (len(rows) == 1 and count > _MANY_POINTS and not (source.select or source.over)):
        return None  # plain points are read much faster as arrays
    variables = [v for v in contents.variables if v.sizes and v.sizes.keys() <= rows.keys()]
    variables.sort(key=lambda v: list(v.sizes) == [station])
    limits.check_table(len(rows[station]) * (2 + len(variables)))
    mapping = contents.mapping(next(filter(is_data, variables), variables[0]))
    places, notes = build_geometry(*pair, (station,), {}, mapping, source.crs)
    assert isinstance(places, Places)
    columns: dict[str, list[Any]] = {}
    units, axes, is_dated = {}, [], False
    for variable in variables:
        index = tuple(rows[dim] for dim in variable.sizes)
        absent = np.min(index, axis=0) < 0
        of_station = len(rows) > 1 and list(variable.sizes) == [station]
        if variable.is_time and not (of_station and is_dated):
            labels = np.reshape(variable.labels(), [*variable.sizes.values()])
            columns[variable.name], is_dated = np.where(absent, "", labels[index]).tolist(), True
        elif variable.is_vertical and len(rows) > 1 and not of_station:
            levels = variable.read([*variable.sizes], {})[index]
            columns[variable.name] = [*np.where(absent, np.nan, levels).astype("f4")]
            axes.append(variable.name)
        elif is_data(variable):
            stored = variable.block(list(variable.sizes), {})
            values, found = unpack(variable.name, stored, variable.attributes, source)
            columns[variable.name] = np.where(absent, np.nan, values[index]).tolist()
            notes += found
            units[variable.name] = text_attribute(variable.attributes, "units", "unit")
    table = TextTable.from_columns(columns, notes, units).placed(places.take(rows[station]))
    return replace(table, is_unpacked=True, axes=axes)


def _station_coordinates(contents: Contents) -> tuple[Variable, Variable] | None:
    lines = [v for v in contents.variables if len(v.sizes) == 1]
    for east, north in (("lon", "lat"), ("x", "y")):
        for x in (v for v in lines if v.axis == east):
            if y := next((v for v in lines if v.axis == north and v.sizes == x.sizes), None):
                return x, y
    return None


def _ragged(contents: Contents, station: str, count: int, source: Source) -> Positions | None:
    """Follow the counts and indices down from the stations, as far as the wanted layers need."""
    limits.check_table(count)
    rows, parent, size = {station: np.arange(count)}, station, count
    wanted = [v for v in contents.variables if v.name in source.layers]
    while link := _link(contents, parent, size):
        if link[0] in rows or (
            len(rows) > 1 and wanted and all(v.sizes.keys() <= rows.keys() for v in wanted)
        ):
            break
        dim, owners = link
        row_of = np.full(size + 1, -1)  # the last is for the unused elements, whose owner is −1
        row_of[rows[parent]] = np.arange(len(rows[parent]))
        used = np.flatnonzero(row_of[owners] >= 0)
        rows = {name: at[row_of[owners[used]]] for name, at in rows.items()} | {dim: used}
        rows |= _beside(contents, parent, dim, owners, used)
        parent, size = dim, len(owners)
    return rows if len(rows) > 1 else None


def _beside(contents: Contents, parent: str, dim: str, owners: Ints, used: Ints) -> Positions:
    """Return the rows' positions along further sample dimensions; −1 where one has nothing.

    Ocean casts may count each variable apart: it has a value at each of a cast's depths, or none.
    """
    found = {}
    for variable in contents.variables:
        other = variable.text("sample_dimension")
        if other in ("", dim) or list(variable.sizes) != [parent]:
            continue
        length = _length(contents, other)
        counts = _checked(variable, length, unused=0)
        full = np.bincount(owners[used], minlength=len(counts))
        in_order = (np.diff(owners[used]) >= 0).all()
        if in_order and counts.sum() <= length and ((counts == full) | (counts == 0)).all():
            has = counts[owners[used]] > 0
            found[other] = np.where(has, has.cumsum() - 1, -1)
    return found


def _length(contents: Contents, dim: str) -> int:
    length = next((v.sizes[dim] for v in contents.variables if dim in v.sizes), 0)
    limits.check_table(length)
    return length


def _link(contents: Contents, parent: str, size: int) -> tuple[str, Ints] | None:
    """Return the dimension whose elements belong to those of another, and the owner of each."""
    steps = contents.step_dims
    for variable in sorted(
        contents.variables, key=lambda v: v.text("sample_dimension") not in steps
    ):
        dim = variable.text("sample_dimension")
        if variable.text("instance_dimension") == parent and len(variable.sizes) == 1:
            return next(iter(variable.sizes)), _checked(variable, size - 1, unused=-1)
        if dim and list(variable.sizes) == [parent]:
            length = _length(contents, dim)
            counts = _checked(variable, length, unused=0)
            spare = length - counts.sum()
            if spare < 0 or spare == length or _has_data(contents, dim, length - spare):
                raise _inconsistent(variable)
            return dim, np.repeat([*range(size), -1], [*counts, spare])
    return None


def _has_data(contents: Contents, dim: str, start: int) -> bool:
    """Return whether there are observations from this position on, where there should be none."""
    own = [v for v in contents.variables if list(v.sizes) == [dim] and v.sizes[dim] > start]
    tails = [v.read([dim], {dim: slice(start, None)}) for v in own if is_data(v) or v.is_time]
    return bool(tails) and bool(np.isfinite(tails).all(axis=0).any())


def _incomplete(contents: Contents, station: str, source: Source) -> Positions | None:
    """Return every element of the data's array, if its times or depths differ between stations."""
    data = [v for v in contents.variables if is_data(v) and station in v.sizes]
    sizes = max((v.sizes for v in data), key=len, default={})
    if not data or not all(v.sizes.keys() <= sizes.keys() for v in data):
        return None
    own = [v for v in contents.variables if station in v.sizes and v.sizes.keys() <= sizes.keys()]
    # A date for each station alone, beside series, is a day of opening and not the data's.
    has_series = any(v.is_time and station not in v.sizes for v in contents.variables if v.sizes)
    is_asked = selection_key(source.select, "time", "date") is not None or bool(source.over)
    is_asked &= not has_series
    differ = (v.is_time or v.is_vertical for v in own if len(v.sizes) > 1)
    if not (any(differ) or ((len(sizes) == 1 or is_asked) and any(v.is_time for v in own))):
        return None
    limits.check_cells(math.prod(sizes.values()))
    return dict(zip(sizes, np.indices([*sizes.values()]).reshape(len(sizes), -1), strict=True))


def _checked(variable: Variable, most: int, *, unused: int) -> Ints:
    limits.check_table(math.prod(variable.sizes.values()))
    numbers = variable.read(list(variable.sizes), {})
    if ((numbers < 0) | (numbers > most)).any() or np.isnan(numbers).all():
        raise _inconsistent(variable)
    return np.nan_to_num(numbers, nan=unused).astype(np.int64)


def _inconsistent(variable: Variable) -> InputError:
    return InputError(
        f"{variable.name!r} does not assign every observation to a station. Save the file again."
    )
