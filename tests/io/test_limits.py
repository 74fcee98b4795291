"""Small files that declare a great deal."""

import gzip
import json
import subprocess
import sys
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import rasterio
import zarr

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits

# Reads each source with a gigabyte to spare, and says what came of it.
CAPPED = """
import json, resource, sys, psutil, h5py, netCDF4, rasterio, zarr
from spamtree_engine import InputError, Source
from spamtree_engine.io import read_layers
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for text in sys.argv[1:]:
    try:
        print(json.dumps(f"read {read_layers(Source.parse(text))[0].values.shape}"))
    except InputError as error:
        print(json.dumps(str(error)))
"""
SIDE = 90_000


def sparse_tiff(path, side):
    transform = rasterio.Affine(1e-4, 0, 0, 0, -1e-4, 9)
    options = {"dtype": "uint8", "sparse_ok": True, "tiled": True, "transform": transform}
    rasterio.open(path, "w", "GTiff", side, side, 1, "EPSG:4326", **options).close()
    return path


def sparse_netcdf(path, **sizes):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
            axis = file.createVariable(name, "f8", (name,), compression="zlib")
            if size <= SIDE:
                axis[:] = np.arange(size) * 1e-4
        chunks = [min(size, 100) for size in sizes.values()]
        file.createVariable("t", "f4", tuple(sizes), chunksizes=chunks)
        if len(sizes) == 2:
            file["t"][0, 0] = 1
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
def test_huge_grids_are_refused_under_a_memory_cap_and_parts_of_them_are_read(tmp_path):
    tiff, cube = sparse_tiff(tmp_path / "a.tif", SIDE), tmp_path / "a.nc"
    sparse_netcdf(cube, lat=SIDE, lon=SIDE)
    (tmp_path / "a.asc").write_text(
        "ncols 90000\nnrows 90000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1"
    )
    store = zarr.open_group(tmp_path / "a.zarr", mode="w")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, dims in {"lon": ["lon"], "lat": ["lat"], "t": ["lat", "lon"]}.items():
            about = {"shape": (SIDE,) * len(dims), "chunks": (100,) * len(dims), "dtype": "f4"}
            store.create_array(name, dimension_names=dims, **about)
            file.create_dataset(name, **about)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "lon", 1
    book.save(tmp_path / "a.xlsx")
    expected = {
        **{tmp_path / f"a.{x}": "8,100,000,000 cells" for x in ("tif", "nc", "asc", "zarr", "h5")},
        sparse_tiff(tmp_path / "allowed.tif", 15_000): "GB of memory",
        sparse_netcdf(tmp_path / "long.nc", time=10**9, lat=2, lon=2): "1,000,000,000 steps",
        sparse_netcdf(tmp_path / "wide.nc", lat=2, lon=10**9): "1,000,000,000 rows or columns",
        tmp_path / "a.xlsx": "more than 50,000,000 cells",
        f"{tiff}::crop=1,1,1.01,1.02": "read (200, 100)",
        f"{tiff}::thin=9000": "read (10, 10)",
        f"{cube}::crop=0,0,0.01,0.02": "read (201, 101)",
        f"{cube}::thin=9000": "read (10, 10)",
    }
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *expected], text=True)
    for line, words in zip(output.splitlines(), expected.values(), strict=True):
        assert words in json.loads(line)


def test_archives_stop_at_their_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    monkeypatch.setattr(limits, "FILES", 3)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(bytes(2 * 10**6)))
    for name, count, size in (("large.zip", 2, 600_000), ("many.zip", 4, 1)):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for i in range(count):
                archive.writestr(f"{i}.csv", bytes(size))
    for name, message in [
        ("a.csv.gz", "unpacks to"),
        ("large.zip", "unpacks"),
        ("many.zip", "4 files"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_too_many_variables(read, csv, geotiff, netcdf, monkeypatch):
    monkeypatch.setattr(limits, "LAYERS", 3)
    for path in (
        csv("lon,lat,a,b\n1,2,3,4\n"),
        geotiff(np.ones((4, 2, 2))),
        netcdf(**{name: ("i", [1.0]) for name in ("lon", "lat", "a", "b")}),
    ):
        with pytest.raises(
            InputError, match=r"it has 4 (columns|bands|variables), and the limit is 3"
        ):
            read(path)
