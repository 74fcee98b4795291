"""This module writes a cloud-optimised GeoTIFF with one named band for each map."""

from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from spamtree_engine.io.tiled import BLOCK, Tiled

_CACHE = 2**27  # bytes; GDAL's own limit grows with the machine's memory


def write(maps: Tiled, path: Path) -> None:
    """Write the maps to a plain file and copy that, since the format has its overviews first."""
    grid, plain = maps.grid, path.with_name(f"plain-{path.name}")
    with rasterio.Env(GDAL_CACHEMAX=_CACHE):
        with rasterio.open(
            plain,
            "w",
            driver="GTiff",
            height=grid.shape[0],
            width=grid.shape[1],
            count=len(maps.layers),
            dtype=maps.dtype,
            nodata=np.nan,
            crs=grid.crs and grid.crs.to_wkt(),
            transform=rasterio.Affine(*grid.transform),
            tiled=True,
            blockxsize=BLOCK // 2,
            blockysize=BLOCK // 2,
            interleave="band",
        ) as raster:
            for band, (name, attributes) in enumerate(maps.layers.items(), start=1):
                raster.set_band_description(band, name)
                raster.set_band_unit(band, attributes.get("units", ""))
                raster.update_tags(band, long_name=attributes["long_name"])
            for window, tile in maps.tiles:
                area = Window.from_slices(*window)
                for band, values in enumerate(tile, start=1):
                    raster.write(values, band, window=area)
            raster.update_tags(**maps.about())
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
