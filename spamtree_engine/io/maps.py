"""The grid under a data set of maps."""

from typing import TYPE_CHECKING

from pyproj import CRS

from spamtree_engine.data.grid import Grid

if TYPE_CHECKING:
    import xarray as xr


def map_grid(maps: "xr.Dataset") -> Grid:
    """The grid as recorded, to the last digit, in the maps' grid mapping."""
    import rioxarray  # noqa: F401  (registers .rio)

    crs = maps.rio.crs
    return Grid(
        maps.rio.transform()[:6],
        (maps.sizes["y"], maps.sizes["x"]),
        CRS.from_wkt(crs.to_wkt(version="WKT2_2019")) if crs else None,
    )
