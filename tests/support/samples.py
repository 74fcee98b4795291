"""The real data that ship with the package."""

import shutil

import rasterio

from spamtree_app.storage.folders import SAMPLE_DATA

STATIONS = SAMPLE_DATA / "colorado_spring/stations.csv"
ELEVATION = SAMPLE_DATA / "colorado_spring/elevation.tif"
MODIS = SAMPLE_DATA / "us_summer/modis_lst.nc"


def copy_coarsely(folder, step=6):
    """Put `sample_data` in a folder, with few enough stations and cells to map in a moment."""
    shutil.copytree(SAMPLE_DATA, folder / "sample_data")
    for path in folder.glob("sample_data/*/stations.csv"):
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[::2]))
    for path in folder.glob("sample_data/*/elevation.tif"):
        with rasterio.open(path) as fine:
            values = fine.read(out_shape=(1, fine.height // step, fine.width // step))
            profile, names, units = fine.meta, fine.descriptions, fine.units
        profile["transform"] @= rasterio.Affine.scale(step)
        _, profile["height"], profile["width"] = values.shape
        with rasterio.open(path, "w", **profile) as coarse:
            coarse.write(values)
            coarse.descriptions, coarse.units = names, units
