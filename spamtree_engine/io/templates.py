"""A template is a raster that is given only for its grid."""

import numpy as np
import xarray as xr

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.gridding import as_raster
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.objects import Labelled, opened_object
from spamtree_engine.io.opening import naming
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.reading import read_layers


def file_grid(source: Source) -> Grid:
    """Return the grid of the source's first layer."""
    try:
        layer = read_layers(source)[0]
    except UnsettledError as error:
        if not error.axis or error.axis in source.select or error.setting != "select":
            raise
        layer = _any_step(source, error)
    with naming(source.path):
        return _regular((as_raster(layer) or layer).geometry)


def _any_step(source: Source, refusal: UnsettledError) -> Layer:
    """Read a file of several dates, which all have the one grid."""
    try:
        return read_layers(source.replace(over="time"))[0]
    except InputError:
        raise refusal from None


def array_grid(template: Labelled) -> Grid:
    """Return the grid of the coordinates alone: the values may be missing, or have further axes."""
    if isinstance(template, xr.Dataset) and not template.data_vars:
        cells = np.broadcast_to(0, tuple(template.sizes.values()))
        template = template.assign(cells=(tuple(template.sizes), cells))
    with (
        opened_object(template, Source(rename="cells")) as file,
        file.reader.open_contents(file.path) as contents,
    ):
        fields, _ = contents.fields()
        if not (field := next(iter(fields.values()), None)):
            raise InputError("it has no coordinates. Name them x and y, or lon and lat.")
        steps = dict.fromkeys(field.variable.sizes.keys() - field.dims, 0)
        return _regular(contents.geometry(field, steps, None)[0])


def on_axes_of(template: Labelled, maps: xr.Dataset) -> xr.Dataset:
    """Return maps with the template's own x and y, since xarray aligns only equal ones."""
    for name in maps.indexes.keys() & {"x", "y"}:
        own = maps[name].to_numpy()
        for axis in template.coords.values():
            comparable = axis.shape == own.shape and axis.dtype.kind in "iuf"
            if comparable and np.abs(axis.to_numpy() - own).max() < 0.2 * abs(own[1] - own[0]):
                maps = maps.assign_coords({name: (name, axis.to_numpy(), maps[name].attrs)})
    return maps


def _regular(geometry: Grid | Places) -> Grid:
    if not isinstance(geometry, Grid):
        raise InputError("it is not an even grid. Use `predict` for its places.")
    return geometry
