"""A run over time gives maps, series, means and totals, by the command line as in Python."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from PIL import Image

import spamtree_engine as st
from spamtree_app.cli import main
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import RunMaps
from spamtree_app.publishing.report import report
from spamtree_engine.frontend import Region
from tests.support.series import Series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLE = Series.simulate(stations=40, days=10).table
IS_GAP = np.random.default_rng(0).uniform(size=len(TABLE)) < 0.15
GRID = st.Grid((0.1, 0.0, 0.0, 0.0, -0.125, 1.0), (8, 10), None)
WEEK = {"date": "2021-03-02..2021-03-08"}


def spamtree(*arguments):
    with pytest.raises(SystemExit) as end:
        main([str(argument) for argument in arguments])
    return end.value.code


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dated")
    TABLE.loc[~IS_GAP, ["x", "y", "date", "value"]].to_csv(folder / "t.csv", index=False)
    assert spamtree("fit", folder / "t.csv", "--over", "date", "--out", folder / "run") == 0
    return st.Run(folder / "run")


@pytest.fixture(scope="module")
def maps(run):
    return run.grid(GRID)


def test_the_project_file_keeps_the_axis(run):
    assert 'over = "date"' in (run.folder / "project.toml").read_text()
    assert run.project.read()[0][0].is_dated


@pytest.mark.parametrize("suffix", ["nc", "zarr", "tif", "csv"])
def test_every_format_has_each_step_even_if_written_in_many_tiles(
    run, maps, tmp_path, monkeypatch, suffix
):
    monkeypatch.setattr("spamtree_engine.prediction.predictor.Predictor.tile_size", lambda *_: 30)
    run.export(path := tmp_path / f"maps.{suffix}", GRID)
    if suffix == "tif":
        with rasterio.open(path) as raster:
            assert raster.descriptions[10] == "value_sd_2021-03-01"
            found = raster.read()[10:20]
    elif suffix == "csv":
        table = pd.read_csv(path).sort_values(["time", "y", "x"], ascending=[True, False, True])
        found = table["value_sd"].to_numpy().reshape(10, 8, 10)
    else:
        with xr.open_dataset(path) as written:
            found = written["value_sd"].load()
        assert found.dims == ("time", "y", "x")
        assert (found["time"] == maps["time"]).all()
    assert_allclose(found, maps["value_sd"], rtol=1e-5)


def test_a_step_is_a_slice_and_a_span_is_a_mean_with_an_interval_of_its_own(run, maps):
    one, week = run.grid(GRID, select={"time": "2021-03-04"}), run.grid(GRID, select=WEEK)
    assert_allclose(one["value_q975"], maps["value_q975"].sel(time="2021-03-04"), rtol=1e-6)
    days = maps.sel(time=slice("2021-03-02", "2021-03-08"))
    assert_allclose(week["value_mean"], days["value_mean"].mean("time"), rtol=1e-5)
    ratio = week["value_sd"] / days["value_sd"].mean("time")
    assert 1.3 / np.sqrt(7) < ratio.min() <= ratio.max() < 0.95
    total = run.grid(GRID, select=WEEK, combine="sum")
    assert_allclose(total["value_q025"], 7 * week["value_q025"], rtol=1e-5)
    assert total.attrs["period"] == "total of 7 days, 2021-03-02 to 2021-03-08"


def test_points_are_predicted_at_their_own_dates_or_else_at_every_step(run, tmp_path):
    (tmp_path / "places.csv").write_text("x,y\n0.5,0.5\n0.2,0.7\n")
    (tmp_path / "dated.csv").write_text(
        "x,y,time\n0.2,0.7,03.03.2021\n0.5,0.5,\n0.5,0.5,01.03.2021\n"
    )

    def predicted(name, *options):
        arguments = "--at", tmp_path / name, "--out", tmp_path / "out.csv"
        assert spamtree("predict", run.folder, *arguments, *options) == 0
        return pd.read_csv(tmp_path / "out.csv")

    every, own = predicted("places.csv"), predicted("dated.csv")
    assert list(every)[:4] == ["x", "y", "time", "value_mean"]
    assert len(every) == 20
    assert_allclose(own["value_mean"], [every["value_mean"][12], np.nan, every["value_mean"][0]])
    assert own["time"].fillna("").tolist() == ["2021-03-03", "", "2021-03-01"]
    mean = predicted("places.csv", "--select", "date=2021-03-01..")
    assert_allclose(mean["value_mean"], every.groupby("y", sort=False)["value_mean"].mean())


def test_areas_have_a_row_for_each_polygon_and_step_or_one_for_a_span(run, tmp_path):
    boxes = [shapely.box(0.1, 0.1, 0.5, 0.6), shapely.box(0.5, 0.2, 0.9, 0.9)]
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in zip("ab", boxes, strict=True)
    ]
    path, out = tmp_path / "areas.geojson", tmp_path / "out.csv"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert spamtree("areas", run.folder, "--polygons", path, "--out", out, "--draws", 300) == 0
    each = pd.read_csv(out)
    assert each["name"].tolist() == [*"a" * 10, *"b" * 10]
    assert each["time"][11] == "2021-03-02"
    days = each[each["time"].between("2021-03-02", "2021-03-08")].groupby("name")
    week = run.areas(path, select=WEEK, draws=300)
    assert_allclose(week["value_mean"], days["value_mean"].mean())
    ratio = week["value_sd"] / days["value_sd"].mean().to_numpy()
    assert 1.3 / np.sqrt(7) < ratio.min() <= ratio.max() < 0.95


def test_the_stations_gaps_are_filled_and_their_observations_kept(run, tmp_path):
    assert spamtree("fill", run.folder, "--out", tmp_path / "out.csv") == 0
    found = pd.read_csv(tmp_path / "out.csv").rename(columns={"time": "date"})
    both = TABLE.assign(gap=IS_GAP).merge(found, on=["x", "y", "date"], suffixes=("_true", ""))
    assert len(both) == len(TABLE)
    assert (both["gap"] == both["filled"]).all()
    assert_allclose(both.loc[~both["gap"], "value"], both.loc[~both["gap"], "value_true"])
    assert both.eval("q025 < value_true < q975")[both["gap"]].mean() > 0.85


def test_joint_draws_are_of_one_step_and_have_its_moments(run, maps):
    drawn = run.sample(400, GRID, select={"time": "2021-03-04"})["value"]
    day = maps.sel(time="2021-03-04")
    assert_allclose(drawn.mean("draw"), day["value_mean"], atol=0.2)
    assert_allclose(drawn.std("draw"), day["value_sd"], rtol=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: run.sample(1), "of one step"),
        (lambda run: run.grid(select={"time": "2021-04-01"}), "'2021-03-01' to '2021-03-10'"),
        (lambda run: run.grid(select={"depth": "1"}), "no axis 'depth'"),
        (lambda run: run.grid(combine="max"), "mean or sum"),
        (lambda run: run.predict(TABLE[:2], select=WEEK), "dates of their own"),
        (lambda run: run.predict(TABLE[["x", "y"]].assign(time=3)), "as in 2021-03-01"),
    ],
)
def test_a_time_that_cannot_be_meant_is_refused(run, call, message):
    with pytest.raises(st.InputError, match=message):
        call(run)


@pytest.mark.parametrize("kind", ["random", "date", "cloud", "station"])
def test_hold_outs_take_what_they_say_and_show_what_the_other_dates_add(run, kind):
    found = run.validate(st.HoldOut(kind=kind, rounds=1, share=0.3), refit=False, compare="dates")
    points = found.points[found.points["model"] == "this run"]
    dates, places = points["time"].nunique(), points["x"].nunique()
    assert (dates <= 3, places == 12) == (kind in ("date", "cloud"), kind == "station")
    assert (len(points) > 30 * dates) == (kind == "date")
    rmse = found.scores().set_index("model")["rmse"]
    assert rmse["this run"] < (1.05 if kind == "station" else 0.9) * rmse["each date alone"]
    assert "without the other dates" in run.validation.findings()["value"]


def test_the_layers_are_compared_with_each_steps_own_regression(run):
    rmse = run.validate(st.HoldOut(rounds=1), compare="layers").scores().set_index("model")["rmse"]
    assert rmse["this run"] < rmse["covariates alone"] < 1.3


def test_the_curves_in_space_and_in_time_meet_the_datas(run):
    rings = run.empirical(kind="variogram").isel(first=0, second=0).dropna("bin")
    curve = run.covariance(rings["distance"].to_numpy(), kind="variogram")["mean"][0, 0]
    assert np.abs(rings["value"].to_numpy() / curve.to_numpy() - 1)[2:].mean() < 0.25
    found = run.correlation_in_time().isel(variable=0)
    assert_allclose(
        found["mean"].interp(lag=found["observed_lag"][1:-1]), found["observed"][1:-1], atol=0.12
    )


def test_every_step_is_drawn_on_one_colour_scale_with_its_own_observations(run):
    run_maps = RunMaps.of(run, Region(), None)
    views = [MapView(variable="value", observations=True, time=x) for x in run_maps.labels[::8]]
    first, last = (run_maps.for_view(view).scenes(view) for view in views)
    assert [x.raster.scale for x in first] == [x.raster.scale for x in last]
    seen = TABLE.loc[~IS_GAP & (TABLE["day"] == 8), "value"]
    assert_allclose(np.sort(last[0].points["value"]), np.sort(seen))
    page = report(run, run_maps)
    assert "Correlation in time" in page
    assert "composite likelihood" in page


def test_an_animation_has_a_frame_for_each_step_of_a_span(run, tmp_path):
    options = "--out", tmp_path / "a.gif", "--select", "time=2021-03-08.."
    assert spamtree("animate", run.folder, *options) == 0
    with Image.open(tmp_path / "a.gif") as animation:
        assert animation.n_frames == 3
