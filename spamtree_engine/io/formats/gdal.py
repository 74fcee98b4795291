"""GeoTIFF, and the other raster formats that GDAL reads."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.assembly import array_layer
from spamtree_engine.io.cropping import window
from spamtree_engine.io.formats.gdal_access import open_raster
from spamtree_engine.io.georeference import crs_from, settle_crs
from spamtree_engine.io.packing import scaling, to_physical
from spamtree_engine.io.safety import limits
from spamtree_engine.io.selection import Choices, choose_layers, choose_part


def read_layers(source: Source) -> list[Layer]:
    """One layer for each band."""
    with _opened(source) as (raster, choices):
        bands = _band_names(raster, Path(source.path))
        names = choose_layers(source.layers, list(bands))
        limits.check(max(raster.shape), limits.AXIS, "rows or columns")
        grid, grid_notes = _grid(raster, source.crs)
        part = window(grid, grid.shape, source)
        limits.check_cells(len(names) * math.prod(part.shape))
        layers = []
        for name in names:
            band = bands[name]
            if raster.dtypes[band - 1].startswith("complex"):
                raise InputError(f"{name!r} holds complex numbers. Save their amplitude instead.")
            limits.check(math.prod(raster.block_shapes[band - 1]), limits.CELLS, "cells a block")
            values = part.read(partial(_block, raster, band, raster.nodata in (source.keep or ())))
            scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
            notes = [*choices.notes, *grid_notes, *_band_notes(raster, band, name)]
            notes += to_physical(name, values, scale, offset, source)
            tags = raster.tags(band)
            units = raster.units[band - 1] or tags.get("units") or tags.get("GRIB_UNIT", "")
            about = {"units": units.strip("[]"), "select": choices.select, "notes": notes}
            layers.append(array_layer(name, values, part.geometry, source=source, **about))
        return layers


def band_names(source: Source) -> tuple[list[str], Choices]:
    with _opened(source) as (raster, choices):
        return list(_band_names(raster, Path(source.path))), choices


@contextmanager
def _opened(source: Source) -> Iterator[tuple[DatasetReader, Choices]]:
    try:
        with rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none"), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with open_raster(Path(source.path)) as raster:
                if raster.count or raster.driver != "GPKG":
                    yield raster, Choices()
                    return
                tables = [address.rpartition(":")[2] for address in raster.subdatasets]
            table, choices = choose_part("raster", tables, source)
            with DatasetReader(source.path, driver="GPKG", table=table) as raster:
                yield raster, choices
    except (RasterioError, CRSError, CPLE_BaseError, UnicodeError) as error:
        raise InputError(
            "it is damaged, or in a format that cannot be read. Download it again, or convert it "
            "to GeoTIFF, NetCDF or CSV."
        ) from error


def _block(raster: DatasetReader, band: int, unmasked: bool, rows: slice, columns: slice) -> Floats:
    """Row by row if thinned: GDAL's own reduction would give values from overviews."""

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


def _band_names(raster: DatasetReader, path: Path) -> dict[str, int]:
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


def _band_notes(raster: DatasetReader, band: int, name: str) -> list[str]:
    notes = []
    declared = raster.scales[band - 1], raster.offsets[band - 1]
    if declared == (1, 0) != scaling(raster.tags() | raster.tags(band)):
        notes.append(
            f"the metadata of {name!r} mention a scale_factor or add_offset that the band "
            "itself does not declare, so it was not applied. Check the range of the values."
        )
    if raster.colorinterp[band - 1].name in ("red", "green", "blue", "palette"):
        notes.append("it is a picture: its values stand for colours, and may not be measurements.")
    if (tags := raster.tags(band)).get("GRIB_VALID_TIME", "").isdigit():
        time = np.datetime64(int(tags["GRIB_VALID_TIME"]), "s")
        notes.append(f"{name!r} is {tags.get('GRIB_COMMENT', 'a field')}, valid at {time}.")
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
        return Grid(transform[:6], raster.shape, None), [note]
    stated = crs_from(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    crs, notes = settle_crs(stated, given)
    return Grid(transform[:6], raster.shape, crs), notes
