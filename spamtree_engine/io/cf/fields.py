"""A field becomes a layer: a window of it is read at one step, at each, or combined."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice, product

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.io.assembly import array_layer
from spamtree_engine.io.attributes import text_attribute
from spamtree_engine.io.cf.contents import Contents, Field
from spamtree_engine.io.combining import Combination
from spamtree_engine.io.cropping import Cutout, window
from spamtree_engine.io.dating import parse_times
from spamtree_engine.io.packing import scaling, unapplied, unpack
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import choose_layers
from spamtree_engine.io.wording import listed

_BATCH = 10_000_000  # values that are averaged at once


def read_fields(contents: Contents, source: Source) -> list[Layer]:
    """Return one layer for each variable that has coordinates."""
    contents = contents.told(source.coordinates, source.crs)
    fields, unplaced = contents.fields()
    if not fields:
        raise UnsettledError(
            f"none of its variables ({listed(v.name for v in contents.variables)}) has both "
            "coordinates and values. Say which are the coordinates, east first, as in "
            "FILE::coordinates=A,B.",
            "coordinates",
        )
    names = choose_layers(source.layers, list(fields))
    _check_sizes([fields[name] for name in names], source)
    skipped = [f"not layers, because they have no coordinates: {listed(unplaced)}."]
    located: dict[object, tuple[Grid | Places, list[str]]] = {}
    layers, cells = [], 0
    for name in names:
        field, variable = fields[name], fields[name].variable
        along, axis = contents.kept_axis(field, source.over) or (None, None)
        steps, select, step_notes = contents.choose_steps(field, source.select, along)
        first = {dim: positions[0] for dim, positions in steps.items()}
        key = (
            field.x,
            field.y,
            variable.group,
            variable.text("grid_mapping") or name,
            *first.items(),
        )
        if key not in located:
            located[key] = contents.geometry(field, first, source.crs)
        geometry, place_notes = located[key]
        part = window(geometry, field.shape, source) if len(field.dims) == 2 else None
        size = math.prod(part.shape if part else field.shape) * (len(steps[along]) if along else 1)
        limits.check_cells(cells := cells + size)
        geometry, times = part.geometry if part else geometry, None
        if along and axis:
            labels = axis.starts or axis.labels
            times = parse_times(along, [labels[i] for i in steps[along]])
            values, value_notes = _series(field, steps, along, part, source)
            if isinstance(geometry, Places) and not part:  # a point for each station and step
                step, station = np.indices(values.shape).reshape(2, -1)
                values, times, geometry = values.ravel(), times[step], geometry.take(station)
                values[np.isnan(times)] = np.nan
        else:
            values, value_notes = _values(field, steps, part, source)
        if variable.dtype.kind in "iu" and scaling(variable.attributes, whole=True) == (1, 0):
            value_notes += unapplied(name, contents.attributes) * (source.scale is None)
        notes = skipped * bool(unplaced and not source.layers) + place_notes + step_notes
        layers.append(
            array_layer(
                name,
                values,
                geometry,
                units=text_attribute(variable.attributes, "units", "unit"),
                source=source,
                select=select,
                notes=[*notes, *variable.notes, *value_notes],
                times=times,
            )
        )
    return layers


def _check_sizes(fields: Sequence[Field], source: Source) -> None:
    rasters = [field.shape for field in fields if len(field.shape) == 2]
    limits.check(max(map(max, rasters), default=0), limits.AXIS, "rows or columns")
    cells = sum(math.prod(field.shape) for field in fields if len(field.shape) != 2)
    if not source.crop:
        cells += sum(map(math.prod, rasters)) // (source.thin or 1) ** 2
    limits.check_cells(cells)


def _series(
    field: Field, steps: Mapping[str, list[int]], along: str, part: Cutout | None, source: Source
) -> tuple[Floats, list[str]]:
    """Return the values by step. They are unpacked together, so codes mean the same in each."""
    variable, each = field.variable, [{**steps, along: [step]} for step in steps[along]]
    if math.prod(map(len, each[0].values())) > 1:
        values, notes = zip(*(_values(field, own, part, source) for own in each), strict=True)
        return np.stack(values), notes[0]
    stored = [_stored(field, list(own), part, next(product(*own.values()))) for own in each]
    return unpack(variable.name, np.stack(stored), variable.attributes, source)


def _stored(
    field: Field, extra: Sequence[str], part: Cutout | None, positions: Sequence[int]
) -> np.ndarray:
    """Return the stored numbers at one position along each extra dimension."""
    variable, dims, at = field.variable, field.dims, dict(zip(extra, positions, strict=True))
    if part is None:
        return variable.block(dims, at)
    return part.read(lambda *area: variable.block(dims, at | dict(zip(dims, area, strict=True))))


def _values(
    field: Field, steps: Mapping[str, list[int]], part: Cutout | None, source: Source
) -> tuple[Floats, list[str]]:
    variable, stored = field.variable, partial(_stored, field, list(steps), part)
    count, combinations = math.prod(map(len, steps.values())), product(*steps.values())
    if count == 1:
        return unpack(variable.name, stored(next(combinations)), variable.attributes, source)
    shape = part.shape if part else field.shape
    limits.check(count, limits.AXIS, "steps to average")
    limits.check(count * math.prod(shape), limits.AVERAGED, "values to average")
    combination, notes = Combination(shape, source.combine), []
    while batch := list(islice(combinations, 1 + _BATCH // max(math.prod(shape), 1))):
        block = np.stack([stored(positions) for positions in batch])
        values, found = unpack(variable.name, block, variable.attributes, source)
        combination.add(values)
        notes += found
    values, found = combination.result(variable.name, count)
    return values, [*dict.fromkeys(notes), *found]
