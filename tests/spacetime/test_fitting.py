"""A fit over time takes every kind of data, and gives the same result however it is run."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

import spamtree_engine as st
from spamtree_engine.errors import PredictionWarning
from spamtree_engine.spacetime import network
from spamtree_engine.spacetime.sweep import Sweeper
from tests.support.series import Series, fitted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLE = Series.simulate(stations=45, days=12).table
FIELD = TABLE["value"] - 11.5


def rmse(found, truth):
    return float(np.sqrt(np.mean((np.asarray(found) - np.asarray(truth)) ** 2)))


def held_inside(found, name, truth):
    return float(((found[f"{name}_q025"] <= truth) & (truth <= found[f"{name}_q975"])).mean())


@pytest.mark.parametrize(
    ("kind", "mean"),
    [
        ("semicontinuous", FIELD.clip(0) ** 2),
        ("bernoulli", special.expit(2 * FIELD)),
        ("binomial", 20 * special.expit(FIELD)),
        ("poisson", np.exp(FIELD / 2 + 1)),
        ("negative_binomial", np.exp(FIELD / 2 + 1)),
        ("student", FIELD),
    ],
)
def test_every_likelihood_beats_each_days_mean_and_takes_a_day_of_zeros(kind, mean):
    rng, table = np.random.default_rng(0), TABLE.assign(trials=20.0)
    draw = {
        "bernoulli": lambda: rng.binomial(1, mean),
        "binomial": lambda: rng.binomial(20, mean / 20),
        "poisson": lambda: rng.poisson(mean),
        "negative_binomial": lambda: rng.poisson(mean * rng.gamma(9, 1 / 9, len(mean))),
    }
    table["value"] = draw.get(kind, lambda: mean)() * ((table["day"] != 1) | (kind == "student"))
    is_held = (rng.uniform(size=len(table)) < 0.2) & (table["day"] != 1)
    exposures = {"value": "trials"} if kind == "binomial" else {}
    model = st.Model(likelihoods={"value": kind}, exposures=exposures, trend=False)
    fit = fitted(table[~is_held], ["value", *exposures.values()], model=model)
    found = fit.predict(table.loc[is_held, ["x", "y", "date", "trials"]])
    daily = table[~is_held].groupby("day")["value"].mean()[table.loc[is_held, "day"]]
    assert rmse(found["value_mean"], mean[is_held]) < 0.95 * rmse(daily, mean[is_held])
    assert held_inside(found, "value", table.loc[is_held, "value"].to_numpy()) > 0.85
    if kind != "student":
        dry = fit.predict(table[["x", "y"]][:45] + 0.01, select={"date": "2021-03-02"})
        assert found["value_q025"].min() >= 0
        assert 0 <= dry["value_mean"].mean() < 0.1 * found["value_mean"].mean()


def test_an_empty_date_and_one_that_was_never_given_come_from_the_others_with_wider_intervals():
    model = fitted(TABLE[(TABLE["day"] != 5) & (TABLE["day"] < 11)])
    assert "Nothing was observed at 1 of the 11 steps" in " ".join(model.notes)
    with pytest.warns(PredictionWarning, match="At 45 of 540 places, the time is none of"):
        found = model.predict(TABLE[["x", "y", "date"]]).to_dataframe().assign(**TABLE)
    sds = found.groupby("day")["value_sd"].mean()
    assert sds[5] > 1.3 * sds[4]
    assert sds[11] > sds[5]
    empty = found[found["day"] == 5]
    assert np.corrcoef(empty["value_mean"], empty["value"])[0, 1] > 0.6
    assert held_inside(empty, "value", empty["value"]) > 0.85


def test_a_dated_covariate_is_read_at_each_points_own_date():
    table = TABLE.assign(wind=np.random.default_rng(0).normal(size=len(TABLE)))
    table["value"] += 3 * table["wind"]
    is_held = table["station"] < 5
    model = fitted(table[~is_held], covariates=["wind"])
    assert model.draws["slope[value,wind]"].mean() == pytest.approx(3, abs=0.15)
    found = model.predict(table.loc[is_held, ["x", "y", "date", "wind"]])
    best = rmse(Series(TABLE).kriged(~is_held)[0], TABLE.loc[is_held, "value"])
    assert rmse(found["value_mean"], table.loc[is_held, "value"]) < 1.1 * best


def test_a_survey_that_never_returns_to_a_place_still_learns_what_persists(monkeypatch):
    monkeypatch.setattr(network, "_VALUES_ANYWAY", 0)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, 900))
    table = pd.DataFrame({"x": x, "y": y, "date": rng.integers(2001, 2021, 900)})
    table["value"] = np.sin(14 * x) * np.cos(11 * y) + rng.normal(0, 0.3, 900) + table["date"] % 3
    train, test = table[:700], table[700:]
    errors = {}
    for across in (True, False):
        model = fitted(train, model=st.Model(across_dates=across))
        found = model.predict(test[["x", "y", "date"]])
        errors[across] = rmse(found["value_mean"], test["value"])
        assert 0.88 < held_inside(found, "value", test["value"].to_numpy()) < 0.995
    assert errors[True] < 0.85 * errors[False]
    assert model.posterior.over_time["mean_0"].size <= 8 * len(train)


def test_stations_and_cloudy_scenes_on_other_dates_are_fitted_together():
    rng, days = np.random.default_rng(0), pd.date_range("2021-03-01", periods=8)

    def smooth(*shape):
        field = ndimage.gaussian_filter(rng.normal(size=shape), 1.2, axes=(-2, -1))
        return field / field.std()

    truth = xr.DataArray(
        2 * smooth(20, 20) + 0.7 * smooth(8, 20, 20) + np.arange(8)[:, None, None],
        {"time": days, "y": np.arange(20.0), "x": np.arange(20.0)},
        name="lst",
    )
    scenes = truth.where(smooth(8, 20, 20) < 0.5)[::2]
    cells = truth.to_dataframe().reset_index()
    is_station = (cells["x"] * 20 + cells["y"]).isin(rng.permutation(400)[:15])
    air = cells[is_station].rename(columns={"lst": "air"})
    air["air"] = 0.6 * air["air"] + rng.normal(0, 0.1, len(air))
    model = st.FittedModel.fit([scenes, air], over="time")
    maps = model.grid(truth.isel(time=0))
    assert maps["air_mean"].dims == ("time", "y", "x")
    assert np.isfinite(maps.to_dataarray()).all()
    clouded = np.isnan(scenes.to_numpy())
    assert rmse(maps["lst_mean"][::2].to_numpy()[clouded], truth[::2].to_numpy()[clouded]) < 0.8
    daily = air.groupby("time")["air"].mean().to_numpy()[:, None, None]
    assert rmse(maps["air_mean"][1::2], 0.6 * truth[1::2]) < 0.6 * rmse(
        daily[1::2], 0.6 * truth[1::2]
    )


def test_a_wrong_value_is_named_with_its_date_and_can_be_left_out():
    table = TABLE.copy()
    table.loc[200, "value"] *= 10
    model = fitted(table)
    assert [(x["time"], x["value"]) for x in model.suspects] == [
        ("2021-03-05", table.loc[200, "value"])
    ]
    assert model.residuals().query("suspect")["time"].tolist() == ["2021-03-05"]
    assert not fitted(table, model=st.Model().without(model.suspects)).suspects


def test_a_stopped_fit_resumes_to_the_same_result_on_other_threads(tmp_path, monkeypatch):
    TABLE.assign(value=FIELD.clip(0))[["x", "y", "date", "value"]].to_csv(
        tmp_path / "t.csv", index=False
    )
    project = st.Project(
        outcomes=[st.Source(path=str(tmp_path / "t.csv"), over="date")],
        model=st.Model(likelihoods={"value": "semicontinuous"}),
    )
    whole = st.Run.create(project.replace(inference=st.Inference(threads=1)), tmp_path / "whole")
    solve, calls = Sweeper.solve, []

    def counted(*arguments):
        calls.append(len(calls))
        if len(calls) == 12 + 8:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(Sweeper, "solve", counted)
    whole.execute()
    with pytest.raises(KeyboardInterrupt):
        st.Run.create(project, tmp_path / "stopped").execute()
    (stopped := st.Run(tmp_path / "stopped")).resume()
    assert len(calls) == 2 * 12 + 1
    assert_array_equal(stopped.fitted.posterior.draws, whole.fitted.posterior.draws)
    at = TABLE[["x", "y"]][:3] + 0.02
    assert_allclose(stopped.predict(at)["value_sd"], whole.predict(at)["value_sd"], rtol=0)


def test_sampling_is_refused_over_time():
    with pytest.raises(st.InputError, match="collapsed cannot fit over time"):
        fitted(TABLE, inference=st.Inference(method="collapsed"))
