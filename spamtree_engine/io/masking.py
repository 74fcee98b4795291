"""This module reads the layers that a mask names, and applies the rules of `quality`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.data.gridding import as_raster
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.io import quality
from spamtree_engine.io.combining import Combination
from spamtree_engine.io.content import array_axes, array_layers, table_of
from spamtree_engine.io.dating import is_calendar
from spamtree_engine.io.opening import Opened, opened
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import find_steps, is_span
from spamtree_engine.io.tables.layers import table_layers
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed


def masked_arrays(file: Opened) -> list[Layer]:
    """Return the layers of a file of arrays, under its source's mask."""
    for axis, labels in array_axes(file).items():
        is_kept = axis == file.source.over or (is_calendar(file.source.over) and is_calendar(axis))
        if is_span(file.source.select.get(axis, ""), labels) and not is_kept:
            return _masked_mean(file, axis, labels)
    return masked_layers(array_layers(file), file)


def masked_layers(layers: list[Layer], file: Opened) -> list[Layer]:
    """Return layers of a file, with gaps where its source's mask does not hold."""
    source = file.source
    passed = {layer: np.ones(layer.count, dtype=bool) for layer in layers}
    for condition in quality.conditions(source.mask):
        flags = _quality_layer(file, condition, source.thin)
        if not (source.layers or source.mask_file) and condition.is_on_quality(flags.values):
            passed = {layer: ok for layer, ok in passed.items() if layer.name != flags.name}
        if source.thin and not all(quality.lies_alike(layer, flags) for layer in passed):
            flags = _quality_layer(file, condition, None)
        for layer, ok in passed.items():
            ok &= condition.holds(quality.quality_at(layer, flags))
    if not passed:
        raise UnsettledError("it has no layer besides its mask. Give mask_file.", "mask")
    return [quality.masked(layer, ok, source.mask) for layer, ok in passed.items()]


def _quality_layer(file: Opened, condition: quality.Condition, thin: int | None) -> Layer:
    source = file.source
    wanted = Source(
        path=source.mask_file or source.path,
        layers=[condition.layer] if condition.layer else [],
        select=source.select,
        over=source.over,
        crs=source.crs,
        coordinates=None if source.mask_file else source.coordinates,
        keep=[0] if condition.is_about_flags else None,
        crop=source.crop,
        thin=thin,
    )
    try:
        if source.mask_file:
            with opened(wanted) as other:
                table = table_of(other)
                found = array_layers(other) if table is None else _grids(table, wanted)
        else:
            found = array_layers(replace(file, source=wanted))
    except UnsettledError as error:
        raise UnsettledError(f"for the mask, {error}", "mask") from None
    if len(found) > 1:
        names = listed(layer.name for layer in found)
        raise UnsettledError(f"the mask names no layer. Begin it with one of {names}.", "mask")
    return found[0]


def _grids(table: TextTable, source: Source) -> list[Layer]:
    return [as_raster(layer) or layer for layer in table_layers(table, source)]


def _masked_mean(file: Opened, axis: str, labels: Sequence[str]) -> list[Layer]:
    """Return the layers combined over a span, each step having been masked first."""
    source = file.source
    steps = find_steps(axis, labels, source.select[axis])
    means: dict[str, Combination] = {}
    for step in steps:
        at = labels[step] if labels.count(labels[step]) == 1 else f"#{step}"
        one_step = source.replace(select=source.select | {axis: at})
        layers = masked_arrays(replace(file, source=one_step))
        for layer in layers:
            new = Combination(layer.values.shape, source.combine)
            means.setdefault(layer.name, new).add(layer.values[None])
    span = (
        f"combined {len(steps):,} steps of {axis}, {labels[steps[0]]} to {labels[steps[-1]]}, each "
        f"after the mask {source.mask!r}. The counts above are those of the last step."
    )
    averaged = []
    for layer in layers:
        values, notes = means[layer.name].result(layer.name, len(steps))
        select = (layer.source.select if layer.source else {}) | {axis: source.select[axis]}
        own = [note for note in layer.notes if not note.startswith("took ")]
        layer = replace(layer, values=values, notes=(*own, span, *notes))
        averaged.append(replace(layer, source=source.replace(select=select)))
    return averaged
