"""This module writes a cloud-optimised GeoTIFF with one named band for each map.

Maps with steps have a band for each step, and stay a plain GeoTIFF, since writing the other holds
all the bands of a block in memory at once.
"""

from itertools import product
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from spamtree_engine.errors import InputError
from spamtree_engine.io.tiled import BLOCK, Tiled

_MOST_BANDS = 2**16 - 1
_COMPRESSED = {"compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"}
_CACHE = 2**27  # bytes; GDAL's own limit grows with the machine's memory


def write(maps: Tiled, path: Path) -> None:
    """Write the maps to a plain file and copy that, since the format has its overviews first."""
    grid, plain = maps.grid, path if maps.steps else path.with_name(f"plain-{path.name}")
    endings = [f"_{label}" for label in maps.steps.labels] if maps.steps else [""]
    if (count := len(maps.layers) * len(endings)) > _MOST_BANDS:
        raise InputError(f"These maps need {count:,} bands, too many for a GeoTIFF. Use .nc.")
    with rasterio.Env(GDAL_CACHEMAX=_CACHE):
        with rasterio.open(
            plain,
            "w",
            driver="GTiff",
            height=grid.shape[0],
            width=grid.shape[1],
            count=count,
            dtype=maps.dtype,
            nodata=np.nan,
            crs=grid.crs and grid.crs.to_wkt(),
            transform=rasterio.Affine(*grid.transform),
            tiled=True,
            blockxsize=BLOCK // 2,
            blockysize=BLOCK // 2,
            interleave="band",
            **(_COMPRESSED if maps.steps else {}),
        ) as raster:
            bands = product(maps.layers.items(), endings)
            for band, ((name, attributes), ending) in enumerate(bands, start=1):
                raster.set_band_description(band, name + ending)
                raster.set_band_unit(band, attributes.get("units", ""))
                raster.update_tags(band, long_name=attributes["long_name"])
            for step, window, tile in maps.indexed():
                area = Window.from_slices(*window)
                for number, values in enumerate(tile):
                    raster.write(values, 1 + number * len(endings) + sum(step), window=area)
            raster.update_tags(**maps.about())
        if maps.steps:
            return
        rasterio.shutil.copy(
            plain,
            path,
            driver="COG",
            resampling="average",
            compress="deflate",
            predictor="yes",
            bigtiff="if_safer",
            num_threads="all_cpus",
        )
