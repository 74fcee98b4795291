"""Sources become layers and places, by the steps that all formats share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spamtree_engine.data.gridding import as_raster
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import prefixed, warning, warnings_first
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import quality
from spamtree_engine.io.content import array_layers, table_of
from spamtree_engine.io.cropping import cropped
from spamtree_engine.io.dating import on_steps, with_whole_periods
from spamtree_engine.io.georeference import axis_labels
from spamtree_engine.io.masking import masked_arrays, masked_layers
from spamtree_engine.io.objects import Data, label, opened_object
from spamtree_engine.io.opening import Opened, absolute, naming, opened
from spamtree_engine.io.problems import NoValuesError, UnsettledError
from spamtree_engine.io.scenes import read_scenes
from spamtree_engine.io.tables.layers import table_layers, table_places
from spamtree_engine.io.tiles import read_tiles, tile_files
from spamtree_engine.io.wording import listed


def read_layers(source: Source) -> list[Layer]:
    """Return the layers that a source names, or all that its file holds.

    Each layer's `source` names that layer alone, by absolute path, with only the selections
    that applied to it. A selection along an axis that the file lacks is noted, not refused.
    """
    source = with_whole_periods(absolute(source))
    if not (files := tile_files(source)):
        return _renamed(_read_file(source), source)
    with naming(Path(source.path).name):
        layers = read_scenes(source, files, _read_file) or read_tiles(source, files, _read_file)
        return _renamed(layers, source)


def object_layers(data: Data, settings: Source) -> list[Layer]:
    """Return the layers of a pandas or xarray object. Their sources name its type, and no file."""
    with opened_object(data, with_whole_periods(settings)) as file:
        return _renamed(_read(file, file.source), file.source)


def read_places(source: Source) -> Places:
    """Return every row of a table, or a raster's valid cells row by row as stored."""
    if not tile_files(absolute(source)):
        with opened(source) as file:
            if (table := table_of(file)) is not None:
                return table_places(table, file.source)
    return _valid_cells(read_layers(source), Path(source.path).name)


def object_places(data: Data, settings: Source) -> Places:
    """Return the places of a pandas or xarray object, as `read_places` does a file's."""
    with opened_object(data, settings.replace(rename="cells")) as file:
        if (table := table_of(file)) is not None:
            return table_places(table, file.source)
        return _valid_cells(_read(file, file.source), label(data))


def check_axes(selected: Iterable[str], layers: Sequence[Layer], over: str | None = None) -> None:
    """Refuse to select along an axis, or to fit over one, that none of the layers has."""
    sources = [layer.source for layer in layers if layer.source]
    files = ", ".join(dict.fromkeys(Path(source.path).name for source in sources))
    if over and not any(layer.is_dated for layer in layers):
        raise InputError(
            f"{files or 'The data'}: there is no axis {over!r} to fit over. Name a column or a "
            "dimension, or put each date in the name of its file."
        )
    for axis in selected:
        if not any(axis in source.select for source in sources):
            raise InputError(
                f"{files}: there is no axis {axis!r} to select along. Check its spelling, or "
                "leave out that selection."
            )


def _read_file(source: Source) -> list[Layer]:
    with opened(source) as file:
        return _read(file, source)


def _read(file: Opened, source: Source) -> list[Layer]:
    """Return a file's layers. `source` is as it was given, and may name the archive around it."""
    layers = [cropped(_supported(layer, source), source) for layer in _layers(file)]
    layers = [on_steps(layer, source) for layer in _without_empty(layers, source)]
    selects = [{**file.choices.select, **(x.source.select if x.source else {})} for x in layers]
    unused = [axis for axis in source.select if not any(axis in select for select in selects)]
    last = [f"has no axis {listed(unused)}, so that selection does not apply to it."] * bool(unused)
    if len(layers) > 1 and not source.layers and (source.scale, source.offset) != (None, None):
        names = listed(layer.name for layer in layers)
        advice = f"To scale one, name it, as in FILE::{layers[0].name}."
        last.append(warning(f"the scale and offset were applied to all of {names}. {advice}"))
    name = Path(source.path).name
    return [
        replace(
            layer,
            source=source.replace(layers=[layer.name], select=select, **_dating(layer)),
            units=source.units_of(layer.name) or layer.units,
            notes=tuple(
                prefixed(f"{name}: ", note)
                for note in warnings_first([*file.choices.notes, *layer.notes, *last])
            ),
        )
        for layer, select in zip(layers, selects, strict=True)
    ]


def _dating(layer: Layer) -> dict[str, None]:
    """Return the settings about time that did not apply to a layer."""
    return {} if layer.is_dated else dict.fromkeys(["over", "step"])


def _renamed(layers: list[Layer], source: Source) -> list[Layer]:
    if not source.rename:
        return layers
    if len(names := list(dict.fromkeys(layer.name for layer in layers))) > 1:
        raise UnsettledError(
            f"{Path(source.path).name}: only one layer can be renamed, and it has {listed(names)}. "
            f"Choose one, as in FILE::{names[0]}::rename={source.rename}.",
            "layers",
        )
    return [replace(layer, name=source.rename) for layer in layers]


def _layers(file: Opened) -> list[Layer]:
    source = file.source
    if source.mask_file and not source.mask:
        raise UnsettledError("mask_file needs a rule. Add one, as in FILE::mask=QC = 0.", "mask")
    if (table := table_of(file)) is not None:
        layers = table_layers(table, source)  # which applies a mask on its own columns
        layers = masked_layers(layers, file) if source.mask_file else layers
        return [_gridded(layer) for layer in layers] if source.raster else layers
    return masked_arrays(file) if source.mask else array_layers(file)


def _gridded(layer: Layer) -> Layer:
    if raster := as_raster(layer):
        return raster
    raise UnsettledError(
        f"the rows of {layer.name!r} do not form a regular grid with one row a cell. Select one "
        "step, or read them as points with FILE::raster=no.",
        "raster",
    )


def _supported(layer: Layer, source: Source) -> Layer:
    if source.support != "area":
        return layer
    if layer.kind == "points" and layer.outlines is None:
        raise UnsettledError(
            f"{layer.name!r} is given at points, which have no area. Leave out support=area; or, if"
            " the rows are the cells of a grid, add FILE::raster=yes.",
            "support",
        )
    if (source.thin or 1) > 1:
        raise UnsettledError(
            "thinning would make each value stand for a larger cell than its own. Leave out either"
            " thin or support=area.",
            "support",
        )
    return replace(layer, support="area")


def _without_empty(layers: list[Layer], source: Source) -> list[Layer]:
    empty = [layer for layer in layers if not layer.count]
    if not empty:
        return layers
    names = listed(layer.name for layer in empty)
    if len(empty) == len(layers) or source.layers:
        why = "".join(f" Note: {note}" for note in empty[0].notes[-2:])
        raise NoValuesError(f"no valid values in {names}. Choose another layer or file.{why}")
    note = f"left out for having no valid values: {names}."
    return [replace(layer, notes=(*layer.notes, note)) for layer in layers if layer.count]


def _valid_cells(layers: list[Layer], name: str) -> Places:
    first = layers[0]
    if not all(
        quality.lies_alike(first, x) and x.values.shape == first.values.shape for x in layers
    ):
        raise InputError(
            f"{name}: its layers lie on different grids. Name one, as in FILE::{first.name}."
        )
    valid = np.logical_or.reduce([np.isfinite(layer.values) for layer in layers])
    places, _ = replace(first, values=np.where(valid, 0.0, np.nan)).observations()
    columns = {layer.name: layer.values[valid] for layer in layers}
    return replace(places, labels=axis_labels(first.crs), columns=columns)
