"""Stored numbers to values, as agencies pack them."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from pyhdf.SD import SD, SDC

from spamtree_engine.data.notes import split_notes
from spamtree_engine.data.source import Source
from spamtree_engine.io.calibration import hdf_attributes
from spamtree_engine.io.packing import scaling, unpack

NAN = np.nan
RAIN = {"scale_factor": 0.1, "_FillValue": -1}


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int16([200]), {"Scale": 0.01, "Offset": 1}, [3]),
        (np.uint16([200, 7]), {"SCALE FACTOR": 0.01, "FILL VALUE": 7}, [2, NAN]),
        (np.int16([200, -80]), {"SCALING_FACTOR": 100.0, "MISS_VALUE": -80}, [2, NAN]),
        (np.int8([-56, -3]), {"valid_range": np.int16([0, 250])}, [200, NAN]),
        (np.int8([-56, 3]), {"valid_min": 0, "valid_max": 250}, [200, 3]),
        (np.int8([-56, 3]), {"valid_range": np.int8([0, -1])}, [200, 3]),
        (np.int8([-56, 3]), {"valid_range": np.int8([-100, 100])}, [-56, 3]),
        (np.int16([5, 20, 999]), RAIN, [0.5, 2, 99.9]),
        (np.int16([5, 20, 999]), {"scale_factor": 0.1}, [0.5, 2, NAN]),
        (np.int16([5, 20, -9999]), RAIN, [0.5, 2, NAN]),
        (np.int16([5, 20, 9999]), RAIN | {"valid_range": [0, 20000]}, [0.5, 2, 999.9]),
        (np.int16([5, 20, 32762]), RAIN, [0.5, 2, NAN]),
        (np.uint8([0, 9, 80, 253]), {"flag_values": np.uint8([251, 253])}, [0, 9, 80, NAN]),
        (np.uint8([1, 2, 3, 3]), {"flag_values": np.uint8([1, 2, 3])}, [1, 2, 3, 3]),
    ],
)
def test_unpacking(stored, attributes, expected):
    values, notes = unpack("v", stored, attributes, Source())
    assert_allclose(values, expected)
    assert not split_notes(notes)[0]


@pytest.mark.parametrize(
    ("name", "stored", "attributes", "said"),
    [
        ("v", np.int16([200]), {"radiance_scales": [0.1, 0.2]}, "radiance_scales = 0.1, …"),
        ("v", np.int16([200]), {"Slope": [0.1, 0.2]}, "not applied"),
        ("v", np.float32([2.5]), {"scale": 0.01}, "not applied"),
        ("v", np.int16([8000]), {"scale_factor": 10000}, "FILE::scale=0.0001"),
        ("v", np.int16([80]), {"scale_factor": 0.01, "add_offset": -15e3, "units": "K"}, "=150"),
        ("scene_ST_B10", np.uint16([44000]), {}, "stored counts"),
        ("16_days_EVI", np.int16([4000]), {}, "stored counts"),
        ("TMIN", np.int16([122]), {}, "tenths"),
        ("v", np.uint8([[*range(0, 100, 7), 211, 250]]), {}, "FILE::missing=211,250"),
    ],
)
def test_doubtful_values_get_a_warning(name, stored, attributes, said):
    assert said in "".join(split_notes(unpack(name, stored, attributes, Source())[1])[0])


@pytest.mark.parametrize(
    ("product", "attributes", "expected", "is_sure"),
    [
        ("MYD06", {"scale_factor": 0.01, "add_offset": -15000.0}, (0.01, 150), True),
        ("", {"scale_factor": 0.5, "add_offset": 20.0, "calibrated_nt": 5}, (0.5, -10), True),
        ("MOD11", {"scale_factor": 1.0, "add_offset": -65.0, "calibrated_nt": 5}, (1, -65), True),
        ("", {"scale_factor": 0.002, "add_offset": 0.49, "calibrated_nt": 5}, (0.002, 0.49), True),
        ("", {"scale_factor": 0.01, "add_offset": 273.15}, (0.01, 273.15), False),
    ],
)
def test_hdf4_offsets(product, attributes, expected, is_sure):
    stated, notes = hdf_attributes("v", attributes, product, is_hdf4=True)
    assert_allclose(scaling(stated), expected)
    assert is_sure == (not notes)


def test_the_product_is_told_by_its_metadata(read, tmp_path):
    file = SD(str(tmp_path / "a.hdf"), SDC.WRITE | SDC.CREATE)
    file.attr("CoreMetadata.0").set(SDC.CHAR, 'OBJECT = SHORTNAME\n VALUE = "MYD11_L2"')
    file.attr("Slope_and_Offset_Usage").set(SDC.CHAR, "conventional HDF usage")
    for name in ("Longitude", "Latitude", "angle"):
        field = file.create(name, SDC.INT16, (1, 2))
        field[:] = np.int16([[70, 80]])
        if name == "angle":
            field.setcal(1.0, 0.0, -65.0, 0.0, SDC.FLOAT32)
        field.endaccess()
    file.end()
    assert_allclose(read(tmp_path / "a.hdf")["angle"].values, [[5, 15]])


def test_a_divisor_that_was_copied_to_a_geotiff(read, geotiff):
    path = geotiff(np.int16([[2500, 5000]]), scales=[10000])
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(SHORTNAME="MYD13A2")
    assert_allclose(read(path)["lst"].values, [[0.25, 0.5]])
