import asyncio
import shutil

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr

import spamtree_engine as st
from spamtree_app.state.reading_preview import ReadingPreview
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import resolve


def opened(*paths):
    studio = Studio()
    asyncio.run(studio.data.open_files(paths))
    return studio


def test_a_selection_mends_a_file_and_a_wrong_one_loses_nothing(data):
    coords = {"time": [10, 20], "lat": [40.0, 41, 42], "lon": [5.0, 6, 7]}
    values = np.arange(18.0).reshape(2, 3, 3)
    xr.DataArray(values, coords, name="snow").to_netcdf(data / "snow.nc")
    studio = opened(data / "snow.nc")
    inputs = studio.inputs
    preview = ReadingPreview(inputs, inputs.own[0])
    assert "time" in preview.draft.error
    asyncio.run(preview.answer({}, select={"time": "#1"}))
    studio.data.settle(preview.file, preview.draft)
    inputs.assign(inputs.own[0], "snow", "covariate")

    preview = ReadingPreview(inputs, inputs.own[0])
    asyncio.run(preview.answer({}, select={"time": "#7"}))
    assert preview.draft.error
    assert [layer.values.min() for layer in inputs.layers("covariate")] == [9]


def test_a_crs_places_a_planar_table(data):
    (data / "soil.csv").write_text("x,y,zinc\n500000,5000000,1\n501000,5002000,2\n503000,5001000,4")
    inputs = opened(data / "soil.csv").inputs
    preview = ReadingPreview(inputs, inputs.own[0])
    assert preview.draft.layers[0].crs is None
    asyncio.run(preview.answer({"crs": " EPSG:32633 "}))
    assert preview.draft.layers[0].crs.to_epsg() == 32633


def test_a_table_of_stations_is_absorbed_and_saved_with_the_project(data):
    (data / "rain.csv").write_text("station,rain\na,1\nb,2\n")
    (data / "places.csv").write_text("station,lon,lat\na,8,50\nb,9,51\n")
    studio = opened(data / "rain.csv", data / "places.csv")
    preview = ReadingPreview(studio.inputs, studio.inputs.own[0])
    assert preview.draft.setting == "coordinates"
    asyncio.run(preview.answer({"stations": preview.companions["places.csv"], "rename": "wet"}))
    assert studio.inputs.layers() == []
    studio.data.settle(preview.file, preview.draft)
    assert [file.name for file in studio.inputs.own] == ["rain.csv"]

    studio.project().save(data / "project.toml")
    moved = shutil.move(data, data.with_name("moved"))
    (file,) = resolve([f"{moved}/project.toml"]).files()
    assert [(layer.name, layer.count) for layer in st.load(file.source)] == [("wet", 2)]


def test_a_pattern_takes_the_place_of_its_tiles(data, raster):
    studio = opened(raster, shutil.copy(raster, data / "heat_2.tif"))
    preview = ReadingPreview(studio.inputs, studio.inputs.own[0])
    asyncio.run(preview.answer({"path": "heat*.tif", "thin": "1"}))
    studio.data.settle(preview.file, preview.draft)
    assert [(layer.name, layer.count) for layer in studio.inputs.layers()] == [("heat", 192)]


@pytest.mark.parametrize("setting", ["mask_file", "path"])
def test_no_answer_reaches_outside_the_data_folder(data, raster, setting):
    outside = shutil.copy(raster, data.parent / "secret.tif")
    inputs = opened(raster).inputs
    preview = ReadingPreview(inputs, inputs.own[0])
    text = "../*.tif" if setting == "path" else str(outside)
    asyncio.run(preview.answer({setting: text, "mask": "> 0"}))
    assert preview.draft.error
    assert not preview.draft.layers


def test_neither_a_file_nor_a_project_leads_outside(data, raster):
    outside = shutil.copy(raster, data.parent / "secret.tif")
    rasterio.shutil.copy(outside, data / "a.vrt", driver="VRT")
    assert st.load(data / "a.vrt")
    assert "outside the data folder" in opened(data / "a.vrt").inputs.own[0].error
    masked = st.Source(path=str(raster), mask="> 0", mask_file=str(outside))
    st.Project(outcomes=[masked]).save(data / "project.toml")
    with pytest.raises(st.InputError, match="outside the data folder"):
        opened(data / "project.toml")


@pytest.mark.parametrize(
    ("mark", "typed", "left"), [(",", "-88,8", [8, 9.5]), (".", "-88.8,8", [9.5])]
)
def test_a_code_is_typed_as_the_preview_shows_it(data, mark, typed, left):
    rows = "lon;lat;t\n8;50;-88.8\n9;51;8\n9;50;9.5\n"
    (data / "t.csv").write_text(rows.replace(".", mark))
    inputs = opened(data / "t.csv").inputs
    preview = ReadingPreview(inputs, inputs.own[0])
    asyncio.run(preview.look())
    asyncio.run(preview.answer({"missing": typed}))
    assert sorted(preview.draft.layers[0].observations()[1]) == left
