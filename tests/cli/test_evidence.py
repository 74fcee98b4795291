import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio
import shapely

import spamtree_engine as st

pytestmark = pytest.mark.usefixtures("brief_annealing")

USUAL = ["mean", "sd", "q025", "q500", "q975"]


@pytest.fixture(scope="module")
def fitted(spamtree, files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("evidence") / "run"
    options = "--transform", "rain=boxcox", "--set", "model.family=coregional", "--out", folder
    covariates = "--covariate", files / "height.tif", "--set", "model.covariates.lst=[]"
    result = spamtree("fit", files / "lst.tif", files / "stations.csv", *covariates, *options)
    assert result.status == 0, result.err
    return folder, result


def test_a_fit_says_what_it_will_cost_and_what_it_was(spamtree, fitted):
    folder, result = fitted
    assert result.err.index("GB of memory") < result.err.index("Finding the mode")
    for words in (result.out, spamtree("summary", folder).out):
        assert "a linear model of coregionalisation" in words
        assert "The mean of 'rain' follows a linear trend and 'height'." in words
        assert "Box-Cox transform with power" in words
        assert "Tree: one leaf" in words


def test_a_fit_too_large_for_memory_is_refused_at_once(spamtree, files, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=1e6))
    result = spamtree("fit", files / "lst.tif", "--out", tmp_path / "run")
    assert (result.status, "GB of memory" in result.err) == (2, True)
    assert not (tmp_path / "run").exists()


def test_quantiles_thresholds_and_draws(spamtree, fitted, files, tmp_path):
    folder, out = fitted[0], tmp_path / "out.csv"
    predict = "predict", folder, "--at", files / "stations.csv", "--out", out
    assert spamtree(*predict, "--quantile", 0.9, "--above", "rain=20", "--no-noise").status == 0
    table = pd.read_csv(out)
    assert list(table)[8:-2] == [f"rain_{name}" for name in (*USUAL, "q900", "above_20")]
    assert list(table)[-2:] == ["station_id", "rain"]
    smooth = st.Run(folder).predict(files / "stations.csv", noise=False)
    np.testing.assert_allclose(table.rain_sd, smooth.rain_sd)
    assert ((table.rain_above_20 > 0.5) == (table.rain_q500 > 20)).all()

    assert spamtree(*predict, "--draws", 1).status == 0
    drawn, given = ["lst_draw_1", "rain_draw_1"], ["station_id", "rain_given"]
    assert list(pd.read_csv(out)) == ["lon", "lat", *drawn, *given]
    assert spamtree("export", folder, "--out", tmp_path / "d.tif", "--draws", 2).status == 0
    with rasterio.open(tmp_path / "d.tif") as maps, rasterio.open(files / "lst.tif") as lst:
        assert maps.descriptions == ("lst_draw_1", "lst_draw_2", "rain_draw_1", "rain_draw_2")
        assert (maps.transform, maps.crs) == (lst.transform, lst.crs)
        assert np.nanmax(np.abs(maps.read(2) - lst.read(1))) < 2
    for flags in (["--above", "rain"], ["--above", "rain=x"], ["--draws", 2, "--quantile", 0.1]):
        assert spamtree(*predict, *flags).status == 2


def test_areas(spamtree, fitted, tmp_path):
    boxes = {"=inside": (15.05, 45.05, 15.15, 45.1), "half": (15.1, 45.1, 15.2, 45.25)}
    features = [
        {
            "type": "Feature",
            "properties": {"name": n},
            "geometry": shapely.box(*b).__geo_interface__,
        }
        for n, b in boxes.items()
    ]
    path, out = tmp_path / "areas.geojson", tmp_path / "areas.csv"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    result = spamtree("areas", fitted[0], "--polygons", path, "--out", out, "--draws", 50)
    assert "the covariate 'height' is unknown" in result.err
    table = pd.read_csv(out)
    assert table["name"].tolist() == ["'=inside", "half"]
    assert (table.lst_covered.tolist(), table.rain_covered[0]) == ([1, 1], 1)
    assert 0.3 < table.rain_covered[1] < 0.6
    assert ((table.rain_q025 < table.rain_mean) & (table.rain_mean < table.rain_q975)).all()


def test_validate(spamtree, fitted, tmp_path):
    folder, out = fitted[0], tmp_path / "held.csv"
    flags = "--hold-out", "station", "--rounds", 1, "--keep-parameters", "--compare"
    found = spamtree("validate", folder, *flags, "--json", "--out", out).json
    assert (found["refit"], found["hold_out"]["variables"]) == (False, ["rain"])
    assert [(row["model"], row["count"]) for row in found["scores"]] == [
        ("this run", 8),
        ("variable alone", 8),
        ("covariates alone", 8),
    ]
    held = pd.read_csv(out)[:8]
    assert found["scores"][0]["rmse"] == pytest.approx(
        np.mean((held["mean"] - held.observed) ** 2) ** 0.5
    )

    printed = spamtree("validate", folder, "--box", "15,45,15.1,45.1", "--keep-parameters").out
    assert all(words in printed for words in ("CRPS", "in the box with west 15,", "RMSE of 'lst'"))
    for flags in (["--box", "here"], ["--hold-out", "station", "--block-size", 3]):
        assert spamtree("validate", folder, *flags).status == 2


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "spamtree_app.cli", "validate", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "param", "pandas", "numba"}
