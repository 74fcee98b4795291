"""Stations go from their variogram to new stations, a test on other data and a folder."""

import zipfile

import geopandas as gpd
import pandas as pd
import shapely
from playwright.sync_api import expect

from tests.support.browser import (
    RAIN,
    button,
    choose,
    choose_data,
    download,
    enter,
    goes_idle,
    plots,
    text,
    unlabelled,
    write_inputs,
)


def test_from_a_variogram_to_a_paper_and_a_decision(dashboard, tmp_path):
    table = pd.read_csv(write_inputs(tmp_path)[0][1])
    table[:48].to_csv(gauges := tmp_path / "gauges.csv", index=False)
    table[48:].assign(name="a place").to_csv(others := tmp_path / "others.csv", index=False)
    box = shapely.box(15.9, 45.7, 16.2, 45.9)
    gpd.GeoSeries([box], crs=4326).to_file(county := tmp_path / "county.geojson")
    page = dashboard("spamtree")
    choose_data(page, "My files")
    page.get_by_label("Upload files").set_input_files(gauges)
    expect(text(page, "gauges.csv")).to_be_visible()
    button(page, "Variograms").click()
    expect(text(page, "is the nugget")).to_be_visible()
    plots(page, 1)

    page.get_by_role("tab", name="Fit").click()
    goes_idle(page)
    button(page, "Known parameters").click()
    expect(text(page, f"Nugget: {RAIN}")).to_be_visible()
    enter(page, "Known value", "1.5")
    button(page, "Fix it").click()
    expect(text(page, "is fixed at 1.5")).to_be_visible()
    button(page, "Fit").click()
    expect(page.get_by_role("row", name="Nugget")).to_contain_text("1.501.501.50")
    expect(text(page, "Leaving out one value at a time")).to_be_visible()

    button(page, "Next: the maps").click()
    button(page, "Predict at points").click()
    with page.expect_download() as started:
        page.get_by_label("Upload places to predict at").set_input_files(others)
    assert list(pd.read_csv(started.value.path()))[-2:] == [RAIN, "name"]
    button(page, "Where should new stations go?").click()
    page.get_by_label("Upload polygons for new stations").set_input_files(county)
    expect(button(page, "Not only in county.geojson")).to_be_visible()
    button(page, "Suggest places").click()
    expect(text(page, "5 new stations would cut")).to_be_visible()
    plots(page, 2)
    assert unlabelled(page) == []
    places = pd.read_csv(download(page, "The places"))
    assert shapely.intersects_xy(box, places["lon"], places["lat"]).sum() == 5

    page.get_by_role("tab", name="Validation").click()
    choose(page, "Hold out", "My own test table")
    page.get_by_label("Upload a test table").set_input_files(others)
    expect(text(page, "It is others.csv")).to_be_visible()
    button(page, "Validate").click()
    expect(text(page, "of the 12 held-out values")).to_be_visible()

    page.get_by_role("tab", name="Present").click()
    with zipfile.ZipFile(download(page, "Figures, tables and Methods (ZIP)")) as archive:
        assert "paper/figure_map_img_src_x_onerror_alert_1_rain.pdf" in archive.namelist()
        methods = archive.read("paper/methods.md").decode()
    assert "others.csv" in methods
    assert r"\<img" in methods
