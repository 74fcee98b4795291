import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spamtree_app
import spamtree_engine as st

STATISTICS = ("mean", "sd", "q025", "q500", "q975")
COLUMNS = [f"{name}_{statistic}" for name in ("lst", "rain") for statistic in STATISTICS]


@pytest.fixture(scope="module")
def run(spamtree, files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "run"
    result = spamtree(
        *("fit", files / "lst.tif", files / "stations.csv", "--out", folder),
        *("--covariate", files / "height.tif", "--transform", "rain=log", "--seed", 3),
    )
    assert result.status == 0, result.err
    assert "Variables: lst (288), rain (40)" in result.err
    assert "Note: stations.csv" in result.err
    assert "Tree: levels" in result.err
    assert "Inference: seed 3\n" in result.err
    return folder


def test_summary(spamtree, run):
    summary = spamtree("summary", run, "--json").json
    expected = {"status": "done", "method": "quick", "observations": 328, "max_rhat": None}
    assert expected.items() <= summary.items()
    text = spamtree("summary", run).out
    for parameter in summary["parameters"]:
        assert parameter["q025"] <= parameter["mean"] <= parameter["q975"]
        assert parameter["name"] in text


def test_a_wrong_value_is_named_and_left_out(spamtree, files, tmp_path):
    table = pd.read_csv(files / "stations.csv")
    table.loc[5, "rain"] = 1960
    table.to_csv(path := tmp_path / "typo.csv", index=False)
    said = spamtree("fit", path, "--out", tmp_path / "a").err
    assert said.count("1960 on line 7 of typo.csv") == 1

    both = "--leave-out", "rain=2, 3", "--leave-out", tmp_path / "a"
    said = spamtree("fit", path, *both, "--transform", "rain=log", "--out", tmp_path / "b").err
    assert "Left out 3 values of 'rain'" in said
    summary = spamtree("summary", tmp_path / "b", "--json").json
    assert (summary["observations"], summary["suspects"]) == (37, [])
    refused = spamtree("fit", path, "--leave-out", "7", "--out", tmp_path / "c")
    assert (refused.status, "as in --leave-out rain=7,12" in refused.err) == (2, True)


def test_predict_keeps_the_rows_and_coordinates_of_its_input(spamtree, run, files, tmp_path):
    points = pd.read_csv(files / "stations.csv")[::-1].rename(columns={"lon": "Longitude"})
    points.iloc[3, 1:3] = np.nan
    points.to_csv(tmp_path / "at.csv", index=False)
    result = spamtree("predict", run, "--at", tmp_path / "at.csv", "--out", tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == ["Longitude", "lat", *COLUMNS, *points.columns.drop(["Longitude", "lat"])]
    assert_allclose(table[["Longitude", "lat"]], points[["Longitude", "lat"]], rtol=1e-14)
    assert_allclose(table.rain_q500, points.rain.where(points.lat.notna().values), rtol=0.3)
    assert (result.status, result.out) == (0, "")
    assert "rows left empty" in result.err


def test_every_export_holds_the_same_maps_on_the_rasters_grid(spamtree, run, files, tmp_path):
    for name in ("maps.tif", "maps.nc", "maps.csv"):
        assert spamtree("export", run, "--out", tmp_path / name).status == 0
    with rasterio.open(tmp_path / "maps.tif") as maps, rasterio.open(files / "lst.tif") as lst:
        assert (maps.transform, maps.shape, maps.crs) == (lst.transform, lst.shape, lst.crs)
        assert list(maps.descriptions) == COLUMNS
        mean, seen = maps.read(1), lst.read(1)
    assert np.isfinite(mean).all()
    assert np.nanmax(np.abs(mean - seen)) < 0.5
    assert_array_equal(xr.load_dataset(tmp_path / "maps.nc").lst_mean, mean)
    assert_allclose(pd.read_csv(tmp_path / "maps.csv").lst_mean, mean.ravel(), rtol=1e-6)

    spamtree("predict", run, "--at", files / "lst.tif", "--out", tmp_path / "cells.csv")
    assert_allclose(pd.read_csv(tmp_path / "cells.csv").lst_mean, mean[seen > 0], atol=0.05)


def test_options_override_a_project_file(spamtree, files, tmp_path):
    st.Project(
        outcomes=[st.Source.parse(files / name) for name in ("stations.csv", "cube.nc")],
        tree=st.TreeDesign(knots=6),
        inference=st.Inference(seed=1),
    ).save(tmp_path / "project.toml")
    result = spamtree(
        *("fit", tmp_path / "project.toml", "--out", tmp_path / "run", "--select", "time=#1"),
        *("--seed", 2, "--set", "tree.pull.rain=4", "--set", "model.transforms.rain=log"),
    )
    assert result.status == 0, result.err
    project = st.Run(tmp_path / "run").project
    assert (project.inference.seed, project.tree.knots, project.tree.pull["rain"]) == (2, 6, 4)
    assert project.model.transforms == {"rain": "log"}
    assert [source.select for source in project.outcomes] == [{}, {"time": "#1"}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "slow"], "quick"),
        (["--threads", "0"], "threads"),
        (["--transform", "rain"], "NAME=log"),
        (["--transform", "snow=log"], "snow"),
        (["--select", "time=#0"], "no axis 'time'"),
        (["--set", "tree.level=3"], "Did you mean 'levels'?"),
        (["--set", "tree.levels=many"], "levels"),
        (["--set", "tree levels=3"], "not a setting"),
        (["--covariate", "absent.tif"], "absent.tif"),
        (["project.toml"], "Give it alone"),
    ],
)
def test_a_refused_fit_leaves_nothing(spamtree, files, tmp_path, options, message):
    result = spamtree("fit", files / "stations.csv", "--out", tmp_path / "run", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert not (tmp_path / "run").exists()


def test_nothing_of_the_users_is_overwritten(spamtree, run, files):
    before = {path: path.read_bytes() for path in files.iterdir()}
    for command in (
        ["fit", files / "stations.csv", "--out", files],
        ["export", run, "--out", files / "lst.tif"],
        ["predict", run, "--at", files / "stations.csv", "--out", files / "stations.csv"],
    ):
        assert spamtree(*command).status == 2
    assert {path: path.read_bytes() for path in files.iterdir()} == before


def test_the_destination_is_checked_before_the_work(spamtree, run, tmp_path, monkeypatch):
    monkeypatch.delattr(st.Run, "grid")
    assert "no folder" in spamtree("export", run, "--out", tmp_path / "absent" / "maps.tif").err


def test_a_folder_that_is_no_run(spamtree, tmp_path):
    result = spamtree("summary", tmp_path, "--json")
    assert (result.status, result.out) == (2, "")
    assert tmp_path.name in result.err


@pytest.mark.parametrize("converged", [True, False])
def test_every_use_of_an_unconverged_run_warns(
    spamtree, run, files, tmp_path, monkeypatch, converged
):
    summary = st.Run(run).summary() | {"converged": converged, "max_rhat": float("nan")}
    monkeypatch.setattr(st.Run, "summary", lambda self: summary)
    assert spamtree("summary", run, "--json").json["max_rhat"] is None
    for command in (
        ["summary", run],
        ["summary", run, "--json"],
        ["export", run, "--out", tmp_path / "maps.tif"],
        ["predict", run, "--at", files / "stations.csv", "--out", tmp_path / "out.csv"],
    ):
        assert ("has not converged" in spamtree(*command).err) != converged


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_the_run_interrupted(spamtree, files, tmp_path, stop):
    command = [sys.executable, "-m", "spamtree_app.cli", "fit", files / "lst.tif"]
    command += ["--out", tmp_path, "--method", "collapsed", "--set", "inference.draws=100000"]
    heed = partial(signal.signal, stop, signal.SIG_DFL)  # a background job would ignore SIGINT
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as fit:
        try:
            next(line for line in fit.stderr if "%" in line)
            fit.send_signal(stop)
            err = fit.communicate(timeout=120)[1]
        finally:
            fit.kill()
    assert (fit.returncode, err.splitlines()[-1]) == (1, "Interrupted.")
    assert "Traceback" not in err
    assert spamtree("summary", tmp_path, "--json").json["status"] == "interrupted"
    assert "Interrupted" in spamtree("summary", tmp_path).out
    assert spamtree("export", tmp_path, "--out", tmp_path / "maps.tif").status == 2
    assert "'spamtree resume'" in spamtree("fit", files / "lst.tif", "--out", tmp_path).err


def test_a_fit_elsewhere_is_listed_and_stopped(spamtree, files, tmp_path):
    endless = st.Inference(method="collapsed", draws=10**6)
    project = st.Project(outcomes=[st.Source.parse(files / "stations.csv")], inference=endless)
    run = st.Run.create(project, tmp_path / "run")
    run.start()
    try:
        while not (fits := spamtree("queue", "--json").json["fits"]):
            assert run.wait(0.1) == "running"
        assert [fit["run"] for fit in fits] == [str(run.folder)]
        assert str(run.folder) in spamtree("queue").out
        assert spamtree("resume", run.folder).status == 2
    finally:
        stopped = spamtree("stop", run.folder)
    assert (stopped.status, "is stopped" in stopped.err) == (0, True)
    assert spamtree("queue").out == "No fit is running.\n"


def test_resume_finishes_a_run_and_then_leaves_it_alone(spamtree, files, tmp_path):
    run = st.Run.create(st.Project(outcomes=[st.Source.parse(files / "stations.csv")]), tmp_path)
    assert spamtree("resume", tmp_path).out.startswith("Done: quick fit of 40")
    written = (tmp_path / "draws.npz").stat().st_mtime_ns
    again = spamtree("resume", tmp_path)
    assert (again.status, "done already" in again.err, run.status) == (0, True, "done")
    assert (tmp_path / "draws.npz").stat().st_mtime_ns == written


def test_serve_passes_its_arguments_on(spamtree, monkeypatch):
    calls = []
    server = SimpleNamespace(serve=lambda targets, **options: calls.append((targets, options)))
    monkeypatch.setattr(spamtree_app, "server", server, raising=False)
    assert spamtree("serve", "a.tif", "b.csv::rain", "--port", 5007, "--no-browser").status == 0
    assert spamtree("serve", "run", "--read-only", "--address", "127.0.0.1").status == 0
    origins = "--allow-origin", "a.org", "--allow-websocket-origin", "b.org"
    assert spamtree("serve", "--prefix", "/maps", *origins).status == 0
    usual = {"port": None, "open_browser": True, "read_only": False, "address": None}
    usual |= {"prefix": None, "origins": []}
    assert calls == [
        (["a.tif", "b.csv::rain"], usual | {"port": 5007, "open_browser": False}),
        (["run"], usual | {"read_only": True, "address": "127.0.0.1"}),
        ([], usual | {"prefix": "/maps", "origins": ["a.org", "b.org"]}),
    ]
