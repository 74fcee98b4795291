"""Station files in which each observation has its own time: ragged arrays, and lists of points."""

import math
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.cf.contents import Contents, is_data
from spamtree_engine.io.cf.geometry import build_geometry
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.packing import unpack
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables.table import Table

_MANY_POINTS = 200_000


def observation_table(contents: Contents, source: Source) -> Table | None:
    """One row an observation; None for a grid, or for stations that share their times."""
    contents = contents.told(source.coordinates, source.crs)
    if not (pair := _station_coordinates(contents)):
        return None
    (station,) = pair[0].sizes
    if not (layout := _layout(contents, station, pair[0].sizes[station])):
        return None
    sizes, owner = layout
    if list(sizes) == [station] and len(owner) > _MANY_POINTS and not source.select:
        return None  # plain points, which are read much faster as arrays
    own = [v for v in contents.variables if v.sizes == sizes]
    fixed = [v for v in contents.variables if list(v.sizes) == [station] and v not in own]
    limits.check_table(len(owner) * (2 + len(own) + len(fixed)))
    places, notes = build_geometry(*pair, (station,), {}, contents.mapping(own[0]), source.crs)
    assert isinstance(places, Places)
    columns, units = {}, {}
    for variable in own + fixed:
        index = owner if variable in fixed else slice(None)
        if variable.is_time and variable in own:
            columns[variable.name] = variable.labels()
        elif is_data(variable):
            stored = variable.block(list(variable.sizes), {})
            values, found = unpack(variable.name, stored, variable.attributes, source)
            columns[variable.name] = values.ravel()[index].tolist()
            units[variable.name], notes = variable.text("units"), notes + found
    table = Table.from_columns(columns, notes, units).placed(places.take(owner))
    return replace(table, is_unpacked=True)


def _station_coordinates(contents: Contents) -> tuple[Variable, Variable] | None:
    lines = [v for v in contents.variables if len(v.sizes) == 1]
    for east, north in (("lon", "lat"), ("x", "y")):
        for x in (v for v in lines if v.axis == east):
            if y := next((v for v in lines if v.axis == north and v.sizes == x.sizes), None):
                return x, y
    return None


def _layout(contents: Contents, station: str, stations: int) -> tuple[dict[str, int], Ints] | None:
    """The dimensions of the observations, and the station of each."""
    for variable in contents.variables:
        dim = variable.text("sample_dimension")
        if variable.text("instance_dimension") == station and len(variable.sizes) == 1:
            return variable.sizes, _checked(variable, stations - 1)
        if dim and list(variable.sizes) == [station]:
            sizes = next((v.sizes for v in contents.variables if list(v.sizes) == [dim]), {dim: 0})
            limits.check_table(sizes[dim])
            counts = _checked(variable, sizes[dim])
            if counts.sum() != sizes[dim] or not sizes[dim]:
                raise _inconsistent(variable)
            return sizes, np.repeat(np.arange(stations), counts)
    shared = [v for v in contents.variables if is_data(v) and station in v.sizes]
    for time in contents.variables:
        if time.is_time and station in time.sizes and _fits(time, shared):
            limits.check_cells(math.prod(time.sizes.values()))
            which = list(time.sizes).index(station)
            return time.sizes, np.indices(tuple(time.sizes.values()))[which].ravel()
    return None


def _fits(time: Variable, data: list[Variable]) -> bool:
    """Whether it dates the data, and not just the stations, as a day of opening would."""
    return any(v.sizes == time.sizes for v in data) and all(
        v.sizes.keys() <= time.sizes.keys() for v in data
    )


def _checked(variable: Variable, most: int) -> Ints:
    limits.check_table(math.prod(variable.sizes.values()))
    numbers = variable.read(list(variable.sizes), {})
    if not ((numbers >= 0) & (numbers <= most)).all():
        raise _inconsistent(variable)
    return numbers.astype(np.int64)


def _inconsistent(variable: Variable) -> InputError:
    return InputError(
        f"{variable.name!r} does not assign every observation to a station. Save the file again."
    )
