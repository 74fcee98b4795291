"""The grid under a data set of maps."""

from typing import TYPE_CHECKING

from pyproj import CRS

from spamtree_engine.data.grid import Grid

if TYPE_CHECKING:
    import xarray as xr


def map_grid(maps: "xr.Dataset") -> Grid:
    """The grid as recorded, to the last digit, in the maps' grid mapping."""
    mapping = next(c.attrs for c in maps.coords.values() if "GeoTransform" in c.attrs)
    c, a, b, f, d, e = map(float, mapping["GeoTransform"].split())
    crs = CRS.from_wkt(mapping["crs_wkt"]) if "crs_wkt" in mapping else None
    return Grid((a, b, c, d, e, f), (maps.sizes["y"], maps.sizes["x"]), crs)
