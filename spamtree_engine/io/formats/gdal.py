"""This module reads GeoTIFF, and the other raster formats that GDAL knows."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.assembly import array_layer
from spamtree_engine.io.attributes import numeric_attribute, text_attribute
from spamtree_engine.io.calibration import hdf_attributes, product_of
from spamtree_engine.io.cropping import window
from spamtree_engine.io.dating import dates_in_names, is_calendar, limited, stacked, variable_name
from spamtree_engine.io.formats.gdal_access import open_raster
from spamtree_engine.io.georeference import crs_from, settle_crs
from spamtree_engine.io.packing import Packing, scaling, to_physical, unapplied
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import Choices, choose_layers, choose_part
from spamtree_engine.io.wording import counted

_DIVISOR = 10_000  # a scale that only ever comes from an HDF product
_UNREADABLE = (
    "it is damaged, or in a format that cannot be read. Download it again, or convert it to "
    "GeoTIFF, NetCDF or CSV."
)


def read_layers(source: Source) -> list[Layer]:
    """Return one layer for each band."""
    with _opened(source) as (raster, choices):
        bands = named_bands(raster, Path(source.path))
        if is_calendar(source.over) and len(bands) > 1 and (dated := dates_in_names(list(bands))):
            return _dated_bands(raster, bands, dated, source, choices)
        chosen = {name: bands[name] for name in choose_layers(source.layers, list(bands))}
        return band_layers(raster, chosen, source, choices)


def _dated_bands(
    raster: DatasetReader,
    bands: Mapping[str, int],
    dated: Sequence[tuple[str, str]],
    source: Source,
    choices: Choices,
) -> list[Layer]:
    """Return a dated layer for each variable, from the date and the rest of each band's name."""
    variables: dict[str, dict[str, str]] = {}
    for band, (date, rest) in zip(bands, dated, strict=True):
        variables.setdefault(variable_name(rest, Path(source.path).stem), {})[band] = date
    layers = []
    for name in choose_layers(source.layers, list(variables)):
        names, labels = zip(*variables[name].items(), strict=True)
        steps, select = limited(labels, source)
        rasters = band_layers(raster, {names[i]: bands[names[i]] for i in steps}, source, choices)
        layer = stacked(name, rasters, [labels[i] for i in steps])
        layers.append(replace(layer, source=source.replace(select={**choices.select, **select})))
    return layers


def band_layers(
    raster: DatasetReader, bands: Mapping[str, int], source: Source, choices: Choices
) -> list[Layer]:
    """Return these bands as layers under these names."""
    limits.check(max(raster.shape), limits.AXIS, "rows or columns")
    grid, grid_notes = _grid(raster, source.crs)
    part = window(grid, grid.shape, source)
    limits.check_cells(len(bands) * math.prod(part.shape))
    _check_complete(raster)
    layers = []
    for name, band in bands.items():
        if raster.dtypes[band - 1].startswith("complex"):
            raise InputError(f"{name!r} holds complex numbers. Save their amplitude instead.")
        limits.check(math.prod(raster.block_shapes[band - 1]), limits.CELLS, "cells a block")
        values = part.read(partial(_block, raster, band, raster.nodata in (source.keep or ())))
        packing, notes = _packing(raster, band, name, source)
        notes = [*choices.notes, *grid_notes, *notes, *_band_notes(raster, band)]
        if product_of(raster.tags(), ""):  # whose codes lie outside the range that its tags state
            tags = raster.tags() | raster.tags(band)
            notes += _drop_invalid(
                name, values, numeric_attribute(tags, "valid_range"), raster.dtypes[band - 1]
            )
        notes += to_physical(name, values, packing, source)
        about: dict[str, Any] = {"units": packing.units, "select": choices.select, "notes": notes}
        layers.append(array_layer(name, values, part.geometry, source=source, **about))
    return layers


def is_raster(path: Path) -> bool:
    """Return whether GDAL recognises the file."""
    try:
        with session(), open_raster(path):
            return True
    except InputError as error:
        return str(error) != _UNREADABLE


def band_names(source: Source) -> tuple[list[str], Choices]:
    with _opened(source) as (raster, choices):
        return list(named_bands(raster, Path(source.path))), choices


@contextmanager
def session(**options: str) -> Iterator[None]:
    """Keep GDAL off the network meanwhile, and turn its errors into a refusal."""
    try:
        with (
            rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none", **options),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            yield
    except Exception as error:
        # Those that come straight from GDAL have no public base class.
        if isinstance(error, UnicodeError) or type(error).__module__.startswith("rasterio"):
            raise InputError(_UNREADABLE) from error
        raise


@contextmanager
def _opened(source: Source) -> Iterator[tuple[DatasetReader, Choices]]:
    with session():
        with open_raster(Path(source.path)) as raster:
            if raster.count or raster.driver != "GPKG":
                yield raster, Choices()
                return
            tables = [address.rpartition(":")[2] for address in raster.subdatasets]
        table, choices = choose_part("raster", tables, source)
        with DatasetReader(source.path, driver="GPKG", table=table) as raster:
            yield raster, choices


def _check_complete(raster: DatasetReader) -> None:
    """Refuse a file of bare numbers that is cut short, for GDAL would read zeros."""
    if raster.driver == "ENVI" and (about := raster.tags(ns="ENVI")).get("file_compression") != "1":
        needed = math.prod(raster.shape) * sum(np.dtype(kind).itemsize for kind in raster.dtypes)
        if Path(raster.name).stat().st_size < needed + int(about.get("header_offset", 0)):
            raise InputError("the file is cut short. Download or save it again.")


def _block(raster: DatasetReader, band: int, unmasked: bool, rows: slice, columns: slice) -> Floats:
    """Read cells, row by row if thinned: GDAL's own reduction would use the overviews."""

    def read(top: int, bottom: int) -> Floats:
        area = (top, bottom), (columns.start, columns.stop)
        values = raster.read(band, window=area, out_dtype=np.float64)
        if not unmasked:
            values[raster.read_masks(band, window=area) == 0] = np.nan
        return values

    if rows.step == 1:
        return read(rows.start, rows.stop)
    kept = range(rows.start, rows.stop, rows.step)
    return np.vstack([read(row, row + 1)[:, :: columns.step].copy() for row in kept])


def named_bands(raster: DatasetReader, path: Path) -> dict[str, int]:
    """Return each band's number under the name of its layer."""
    limits.check(raster.count, limits.LAYERS, "bands")
    kinds, descriptions = raster.colorinterp, raster.descriptions
    bands = [i for i in raster.indexes if kinds[i - 1].name != "alpha"]
    if not bands:
        raise InputError("it holds several rasters or none. Save the one you need as GeoTIFF.")
    if len(bands) == 1:
        return {path.stem: bands[0]}
    names = [(descriptions[i - 1] or "").strip() or f"band_{i}" for i in bands]
    return {
        name if names.count(name) == 1 else f"{name}_{i}": i
        for name, i in zip(names, bands, strict=True)
    }


def _packing(
    raster: DatasetReader, band: int, name: str, source: Source
) -> tuple[Packing, list[str]]:
    """Return the band's own packing, corrected if it was copied from an HDF product."""
    tags = raster.tags() | raster.tags(band)
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    product, notes = product_of(tags, Path(source.path).name), []
    if (scale, offset) == (1, 0):
        notes = unapplied(name, tags) * (source.scale is None and source.offset is None)
    elif product or "calibrated_nt" in tags or scale == _DIVISOR:
        is_copy = bool(np.isclose(scaling(tags)[0], scale)) and "add_offset" in tags
        stated = tags if is_copy else {"scale_factor": scale, "add_offset": offset}
        is_hdf4 = is_copy and not product.startswith("V")
        restated, notes = hdf_attributes(name, stated, product, is_hdf4=is_hdf4)
        scale, offset = scaling(restated)
    units = raster.units[band - 1] or text_attribute(tags, "units", "unit", "GRIB_UNIT")
    has_fill = raster.nodata is not None and math.isfinite(raster.nodata)
    return Packing(scale, offset, units.strip("[]"), "fill" if has_fill else None), notes


def _drop_invalid(name: str, values: Floats, valid: np.ndarray, dtype: str) -> list[str]:
    if valid.size != 2 or valid[0] >= valid[1] or "int" not in dtype:
        return []
    outside = (values < valid[0]) | (values > valid[1])
    values[outside] = np.nan
    count = int(outside.sum())
    return [f"dropped {counted(count, 'value')} of {name!r} outside its valid range."] * bool(count)


def _band_notes(raster: DatasetReader, band: int) -> list[str]:
    notes = []
    if raster.colorinterp[band - 1].name in ("red", "green", "blue", "palette"):
        notes.append("it is a picture: its values stand for colours, and may not be measurements.")
    if raster.driver == "GTiff" and len(raster.subdatasets) > 1:
        notes.append(f"only the first of its {len(raster.subdatasets)} pages was read.")
    return notes


def _grid(raster: DatasetReader, given: str | None) -> tuple[Grid, list[str]]:
    transform = raster.transform
    unusable = transform.is_degenerate or not np.isfinite(transform[:6]).all()
    if unusable or (transform.is_identity and (raster.gcps[0] or raster.rpcs)):
        raise InputError("its cells are not on a map grid. Warp it first, as with gdalwarp.")
    if transform.is_identity and raster.crs is None:
        note = "has no georeferencing, so x and y are its columns and rows."
        return Grid(transform[:6], raster.shape, None), [warning(note)]
    stated = crs_from(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    crs, notes = settle_crs(stated, given)
    return Grid(transform[:6], raster.shape, crs), notes
