"""The commands that lead from files to a paper and a decision, on stations around a coast."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spamtree_engine as st
from spamtree_app.publishing.methods import methods
from spamtree_engine.data.places import LONLAT
from spamtree_engine.prediction.mask import Mask

pytestmark = pytest.mark.usefixtures("brief_annealing")

BOX = shapely.box(13.7, 45.0, 14.1, 45.4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, spamtree):
    folder, rng = tmp_path_factory.mktemp("istria"), np.random.default_rng(0)
    lon, lat = rng.uniform([[13.2], [44.8]], [[14.3], [45.5]], (2, 80))
    rain = 50 + 10 * np.sin(6 * lon) * np.cos(7 * lat) + rng.normal(0, 1, 80)
    table = pd.DataFrame({"lon": lon, "lat": lat, "rain": rain})
    table.to_csv(folder / "stations.csv", index=False)
    holed = BOX.difference(shapely.box(13.8, 45.1, 13.9, 45.2))
    gpd.GeoDataFrame({"name": ["a", "b"]}, geometry=[BOX, holed], crs=4326).to_file(
        folder / "p.gpkg"
    )
    source = f"{folder}/stations.csv::units=mm"
    assert spamtree("fit", source, "--fix", "nugget[rain]=1", "--out", folder / "run").status == 0
    return folder


def test_explore_writes_a_figure_or_the_variograms_and_never_over_its_input(spamtree, folder):
    stations = folder / "stations.csv"
    for name in ("v.png", "v.csv"):
        assert spamtree("explore", stations, "--out", folder / name).status == 0
    assert (folder / "v.png").read_bytes().startswith(b"\x89PNG")
    assert_allclose(
        pd.read_csv(folder / "v.csv")["value"], st.explore(stations).variograms["value"]
    )
    assert "one of the inputs" in spamtree("explore", stations, "--out", stations).err


def test_the_covariance_is_one_table_everywhere_and_the_folder_is_whole(spamtree, folder):
    run, paper = folder / "run", folder / "paper"
    assert spamtree("report", run, "--out", paper).status == 0
    table = pd.DataFrame(spamtree("summary", run, "--json").json["covariance"])
    pd.testing.assert_frame_equal(pd.read_csv(paper / "table_covariance.csv"), table)
    pd.testing.assert_frame_equal(st.Run(run).dependence(), table)
    assert table.iloc[0].tolist() == ["nugget[rain]", 1, 1, 1, "mm²"]
    reach = table.set_index("name").loc["range[rain]", "median"]
    printed = re.search(r"\nrange\[rain\] +([\d.,]+)", spamtree("summary", run).out)[1]
    page = (paper / "report.html").read_text("utf-8")
    shown = re.search(r"Practical range: rain</td><td>km</td><td>([\d.,]+)", page)[1]
    assert_allclose([float(x.replace(",", "")) for x in (printed, shown)], reach, rtol=5e-3)
    parameters = pd.read_csv(paper / "table_parameters.csv").set_index("name")
    assert parameters.loc["slope[rain,trend_x]", "units"] == "mm/km"

    captions = (paper / "captions.md").read_text("utf-8")
    for figure in ("figure_map_rain", "figure_variogram", "figure_covariance"):
        assert (paper / f"{figure}.pdf").read_bytes().startswith(b"%PDF")
        assert (paper / f"{figure}.png").exists()
        assert f"**{figure}.**" in captions
    assert "never overwritten" in spamtree("report", run, "--out", paper).err
    assert "name of a folder" in spamtree("report", run, "--out", folder / "paper.pdf").err


def test_methods_describe_the_run_that_was_made(folder, tmp_path):
    run = st.Run(folder / "run")
    exact = methods(run)
    assert not re.search("knot|turned|latent|Apanasovich", exact)
    for words in (
        "no approximation",
        "C(h) = ",
        "half-normal",
        r"nugget\[rain\] at 1",
        "Peruzzi, M.",
    ):
        assert words in exact
    project = run.requested.replace(tree=st.TreeDesign(levels=3, knots=6))
    on_a_tree = methods(st.Run.create(project, tmp_path / "run"))
    assert "6 knots in each node" in on_a_tree
    assert "turned copies" in on_a_tree


@pytest.mark.parametrize("options", [(), ("--draws", 2)])
def test_predict_keeps_the_other_columns_as_they_were_written(spamtree, folder, options):
    (folder / "at.csv").write_text("id,lon,lat,note,z,rain_sd\n007,13.9,45.2,=1+1,-3.50,1\n")
    assert (
        spamtree(
            "predict",
            folder / "run",
            "--at",
            folder / "at.csv",
            "--out",
            folder / "o.csv",
            *options,
        ).status
        == 0
    )
    found = pd.read_csv(folder / "o.csv", dtype=str)
    assert list(found)[:3] == ["lon", "lat", "rain_draw_1" if options else "rain_mean"]
    assert list(found)[-4:] == ["id", "note", "z", "rain_sd" if options else "rain_sd_given"]
    assert found.iloc[0, -4:].tolist() == ["007", "'=1+1", "-3.50", "1"]


def test_areas_have_sizes_totals_and_the_area_above_a_threshold(spamtree, folder):
    options = "--polygons", folder / "p.gpkg", "--above", "rain=50", "--out", folder / "a.csv"
    assert spamtree("areas", folder / "run", *options).status == 0
    found, shapes = pd.read_csv(folder / "a.csv"), gpd.read_file(folder / "p.gpkg")
    size = shapes.segmentize(0.01).to_crs(3035).area / 1e6
    assert_allclose(found["polygon_area_km2"], size, rtol=1e-4)
    assert_allclose(found["rain_total_q975"], size * found["rain_q975"], rtol=1e-4)
    maps = st.Run(folder / "run").grid(above={"rain": 50}, noise=False, mask=shapes[:1])
    assert found["rain_area_above_50_mean"][0] == pytest.approx(
        size[0] * maps["rain_above_50"].mean().item(), rel=0.03
    )
    assert 0 < found["rain_area_above_50_q025"][0] < found["rain_area_above_50_q975"][0] < size[0]


def test_a_mask_empties_cells_and_changes_no_other(spamtree, folder):
    def exported(*options):
        assert spamtree("export", folder / "run", "--out", folder / "m.nc", *options).status == 0
        return xr.load_dataset(folder / "m.nc")[("rain_mean", "rain_draw_1")["--draws" in options]]

    whole, boxed, land = (
        exported(),
        exported("--mask", folder / "p.gpkg"),
        exported("--mask", "land"),
    )
    inside = shapely.intersects_xy(BOX, *np.meshgrid(whole.x, whole.y))
    assert_allclose(boxed, whole.where(inside), rtol=1e-6)
    assert np.isfinite(land.sel(x=13.94, y=45.24, method="nearest"))  # Pazin
    assert np.isnan(land.sel(x=13.3, y=45.0, method="nearest"))  # the Adriatic
    drawn = exported("--mask", "land", "--draws", 1, "--cell-size", 0.05)
    assert 0.3 < drawn.isnull().mean() < 0.7
    gpd.GeoSeries([shapely.box(15, 46, 15.1, 46.1)], crs=4326).to_file(folder / "far.gpkg")
    away = spamtree(
        "export", folder / "run", "--mask", folder / "far.gpkg", "--out", folder / "n.tif"
    )
    assert "leaves no cell" in away.err
    assert not (folder / "n.tif").exists()


def test_land_is_found_across_the_date_line_and_at_the_pole():
    def ashore(lon, lat):
        grid = st.Grid((0.1, 0, lon, 0, -0.1, lat), (1, 1), LONLAT)
        return Mask(land=True).keeps(grid).item()

    assert all(ashore(*place) for place in [(179, 67), (-178, 67.5), (182, 67.5), (20, -88)])
    assert not any(ashore(*place) for place in [(180, 50), (0, 0), (-170, -60)])


def test_suggest_writes_a_row_for_each_place(spamtree, folder):
    options = "--within", folder / "p.gpkg", "--mask", "land", "--least-missed", folder / "l.csv"
    said = spamtree("suggest", folder / "run", "--count", 3, "--out", folder / "s.csv", *options)
    found = pd.read_csv(folder / "s.csv")
    assert list(found) == ["lon", "lat", "gain", "total_gain"]
    assert shapely.intersects_xy(BOX, found["lon"], found["lat"]).tolist() == [True] * 3
    assert f"by {found['gain'].sum():.1%}" in said.out
    first, stations = pd.read_csv(folder / "l.csv").iloc[0], pd.read_csv(folder / "stations.csv")
    assert stations["lon"][first["line"] - 2] == pytest.approx(first["x"])


def test_validate_at_scores_a_table(spamtree, folder):
    (folder / "test.csv").write_text("lon,lat,rain\n13.9,45.2,52\n14.0,45.0,<47\n13.5,45.3,44\n")
    found = spamtree("validate", folder / "run", "--at", folder / "test.csv", "--json").json
    assert (found["scores"][0]["count"], found["hold_out"]["kind"]) == (3, "table")
    assert any("Censored" in note for note in found["notes"])
