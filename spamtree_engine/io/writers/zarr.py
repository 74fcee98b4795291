"""This module writes a Zarr store of format 2, which xarray, GDAL and R all read."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from spamtree_engine.io.tiled import Tiled
from spamtree_engine.io.writers import cf


def write(maps: Tiled, path: Path) -> None:
    root = zarr.open_group(path, mode="w-", zarr_format=2)
    crs = maps.grid.crs

    def create(
        name: str, sizes: Mapping[str, int], dtype: np.dtype, attributes: dict[str, Any]
    ) -> Any:
        shape = tuple(sizes.values())
        if len(shape) > 1 and crs is not None:
            attributes = attributes | {"_CRS": {"wkt": crs.to_wkt()}}  # where GDAL looks
        return root.create_array(
            cf.legal(re.sub(r'[<>:"|?*]', "_", name), list(root)),  # it is a folder's name too
            shape=shape,
            chunks=tuple(cf.chunks(sizes)) if len(shape) > 1 else shape,
            dtype=dtype,
            fill_value=np.nan if len(shape) > 1 else None,
            attributes=attributes | {"_ARRAY_DIMENSIONS": list(sizes)},
            config={"write_empty_chunks": len(shape) < 2},
        )

    root.update_attributes(cf.fill(maps, create))
    zarr.consolidate_metadata(path)
