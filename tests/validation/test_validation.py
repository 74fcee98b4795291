import shutil
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import spamtree_engine as st
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.places import LONLAT
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.model.transforms import IDENTITY, TRANSFORMS
from spamtree_engine.runs.process.validation_job import ValidationJob
from spamtree_engine.runs.store import validation
from spamtree_engine.validation.holdout import Split
from spamtree_engine.validation.scores import pointwise, summary
from tests.support.cases import points, smooth_pair_layers
from tests.support.kinds import predictive

pytestmark = pytest.mark.usefixtures("brief_annealing")

WEST = st.HoldOut(kind="box", box=[0, 0, 0.4, 1], variables=["rain"])
PREDICTED = ["mean", "sd", "q025", "q500", "q975"]


@pytest.fixture(scope="module")
def run():
    layers = [smooth_pair_layers(150)[0], smooth_pair_layers(60, seed=1)[1]]
    return st.fit(layers, model=st.Model(transforms={"rain": "boxcox"}))


@pytest.fixture(scope="module")
def compared(run):
    return run.validate(WEST, compare=True)


def split(layers, **settings):
    domain = Domain.around([layer.observations()[0] for layer in layers])
    hold_out = st.HoldOut(**settings).resolve(layers, domain, 100)
    found = Split.of(hold_out, layers, domain)
    return [np.array([found.held(x, n) for n in range(hold_out.rounds)]) for x in layers]


@pytest.fixture
def layers():
    """Two variables at 50 stations, each measured twice, and a raster; across the date line."""
    x, y = np.tile(np.random.default_rng(0).uniform(size=(2, 50)), 2)
    grid = st.Grid((0.025, 0, 179.5, 0, 0.025, 0), (40, 40), LONLAT)
    raster = st.Layer(name="c", values=np.ones(grid.shape), geometry=grid)
    return [*(points(name, 179.5 + x, y, x, LONLAT) for name in "ab"), raster]


def test_random_rounds_take_every_place_once_with_its_repeats(layers):
    a, b, c = split(layers)
    assert all((own.sum(axis=0) == 1).all() for own in (a, b, c))
    assert (a.sum(axis=1).tolist(), c.sum(axis=1).tolist()) == ([20] * 5, [320] * 5)
    assert (a[:, :50] == a[:, 50:]).all()
    assert (a != b).any()
    assert (a != split(layers, seed=1)[0]).any()
    assert (a == split(layers[:1] + layers[2:])[0]).all()


def test_a_station_loses_all_its_variables_and_rasters_stay(layers):
    a, b, c = split(layers, kind="station", share=0.1, rounds=2)
    assert (a == b).all()
    assert (a.sum(axis=1).tolist(), c.sum()) == ([10, 10], 0)


def test_blocks_are_whole_and_of_the_size_asked_for(layers):
    a, b, c = split(layers, kind="blocks", block_size=27.8, variables=["a", "c"])
    rounds = c.argmax(axis=0).reshape(40, 40)
    assert set(np.nonzero(np.diff(rounds, axis=1))[1]) == {4, 14, 24, 34}
    places = layers[0].geometry
    cells = (places.y / 0.025).astype(int), ((places.x - 179.5) / 0.025).astype(int)
    assert np.mean(a.argmax(axis=0) == rounds[cells]) > 0.9
    assert not b.any()


@pytest.mark.parametrize("east", [-179.75, 180.25])
def test_a_box_may_cross_the_date_line(layers, east):
    *_, c = split(layers, kind="box", box=[179.75, 0, east, 0.5])
    assert c.reshape(40, 40)[:20, 10:30].all()
    assert c.sum() == 400


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ([-105, 38, -107, 40], "its west, -105, is not below its east, -107.*170 to 190"),
        ([10, 38, -10, 40], "its west, 10, is not below its east"),
        ([38, -106, 40, -105], "a latitude of -106 is beyond ±90"),
        ([0, 40, 1, 38], "its south, 40, is not below its north"),
        ([5e5, 0, 6e5, 1], "its longitudes are 500000 and 600000"),
        ([0, 0, "1", 1], "Give west, south, east and north, in degrees"),
    ],
)
def test_a_box_with_its_sides_mixed_up_is_refused(layers, box, message):
    with pytest.raises(st.InputError, match=message):
        split(layers, kind="box", box=box)


def test_scores_against_closed_forms():
    rng = np.random.default_rng(0)
    means, observed = rng.normal(size=(4000, 1)), rng.normal(size=4000)
    forecast = predictive("gaussian", IDENTITY, means, 1.5, 0.5)
    found = pointwise(forecast, Measurements.plain(observed), 1.0, rng)
    z = (observed - means[:, 0]) / np.sqrt(2)
    np.testing.assert_allclose(found["log_score"], -stats.norm.logpdf(z) + np.log(2) / 2)
    np.testing.assert_allclose(found["chance"], stats.norm.sf(1, means[:, 0], np.sqrt(2)))
    crps = np.sqrt(2) * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    np.testing.assert_allclose(found["crps"], crps, rtol=0.01)
    np.testing.assert_allclose(found["pit"], stats.norm.cdf(z), atol=1e-12)

    table = {"observed": [0, 5], "mean": [1, 2], "q500": [0, 3], "q025": -1, "q975": 4, "crps": 2}
    table |= {"pit": [0.4, 0.99], "chance": [0.2, 0.6], "exceeded": [0, 1]}
    assert summary(pd.DataFrame(table)) == pytest.approx(
        {"count": 2, "rmse": 5**0.5, "mae": 1, "bias": -1, "crps": 2}
        | {"interval_score": 5 + 40 / 2, "coverage": 0.5, "brier": 0.1, "r2": 1 - 5 / 6.25}
    )


def test_scores_under_a_transform_with_a_mass_at_zero_against_simulation():
    rng, means = np.random.default_rng(0), np.tile([0.0, 1.0], (20_000, 1))
    observed, other = np.maximum(rng.normal(rng.integers(2, size=(2, 20_000))), 0) ** 2
    forecast = predictive("gaussian", TRANSFORMS["sqrt"], means, 0.5, 0.5)
    found = pointwise(forecast, Measurements.plain(observed), None, rng)
    assert found["crps"].mean() == pytest.approx(np.abs(observed - other).mean() / 2, rel=0.04)
    assert stats.kstest(found["pit"], "uniform").statistic < 0.02


def test_the_other_layers_help_where_they_are_related(compared):
    scores = compared.scores().set_index("model")
    assert list(scores.index) == ["this run", "variable alone", "covariates alone"]
    assert scores["count"].nunique() == 1
    assert scores["rmse"].iloc[0] < 0.7 * scores["rmse"].iloc[1:].min()
    assert "lower than on its own" in compared.findings()["rain"]
    assert (compared.points["x"] <= 0.4).all()
    curve = compared.calibration().query("model == 'this run'").set_index("nominal")["coverage"]
    assert curve.is_monotonic_increasing
    assert curve[0.95] == pytest.approx(scores["coverage"].iloc[0])


def test_held_out_values_leak_only_when_the_parameters_are_kept(run, compared):
    heat, rain = run.outcomes
    spoilt = replace(rain, values=np.where(rain.geometry.x <= 0.4, rain.values / 3, rain.values))
    other = st.fit([heat, spoilt], model=st.Model(transforms={"rain": "boxcox"}))
    assert other.project.model != run.project.model
    again = other.validate(WEST, compare=True)
    pd.testing.assert_frame_equal(again.points[PREDICTED], compared.points[PREDICTED])
    assert "estimated again without them" in again.description

    kept = run.validate(WEST, refit=False, against=other)
    assert "not estimated again" in kept.description
    assert "has other data of 'rain'" in kept.notes[0]
    mine, theirs = (rows for _, rows in kept.points.groupby("model", sort=False))
    np.testing.assert_array_equal(mine["observed"], theirs["observed"])
    assert not np.allclose(mine["sd"], theirs["sd"], rtol=0.1)


def test_the_latest_validation_is_kept_with_its_format(run, tmp_path, monkeypatch):
    copy = st.Run(shutil.copytree(run.folder, tmp_path / "run"))
    (copy.folder / "validation.npz").unlink(missing_ok=True)
    assert copy.validation is None
    steps = []
    found = copy.validate(st.HoldOut(rounds=2), refit=False, on_progress=steps.append)
    assert [step.fraction for step in steps] == sorted(step.fraction for step in steps)
    assert (steps[-1].stage, steps[-1].fraction > 0.95) == ("Round 2 of 2: this run", True)
    assert found.scores()["count"].tolist() == [60, 24]
    stored = st.Run(copy.folder).validation
    pd.testing.assert_frame_equal(stored.points, found.points)
    assert (repr(stored), stored.hold_out) == (repr(found), found.hold_out)
    monkeypatch.setattr(validation, "FORMAT", 0)
    with pytest.raises(st.InputError, match="Upgrade"):
        _ = copy.validation


def test_a_background_validation_is_followed_and_stopped_through_its_folder(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")

    def ended():
        while (state := ValidationJob(folder).state()).status == "running":
            time.sleep(0.1)
        return state

    assert ValidationJob(folder).state() is None
    ValidationJob(folder).start(WEST, compare=True)
    state = ValidationJob(folder).state()
    assert (state.status, state.hold_out, state.compare) == ("running", WEST, True)
    with pytest.raises(st.InputError, match="being validated already"):
        ValidationJob(folder).start(WEST)
    ValidationJob(folder).stop()
    assert ValidationJob(folder).state().status == "stopped"

    ValidationJob(folder).start(WEST)
    psutil.Process(ValidationJob(folder).state().worker["pid"]).kill()
    assert "was killed" in ended().error

    ValidationJob(folder).start(WEST.replace(box=[5, 5, 6, 6]))
    assert "takes no observation" in ended().error

    ValidationJob(folder).start(WEST, refit=False, against={"original": run.folder})
    assert (ended().status, ended().progress.fraction) == ("done", 1)
    assert st.Run(folder).validation.scores()["model"].tolist() == ["this run", "original"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "box"}, "Give west, south, east and north"),
        ({"kind": "box", "box": [-1, -1, 2, 2]}, "leaves 0 observation"),
        ({"kind": "blocks", "block_size": 100}, "leaves 0 observation"),
        ({"variables": ["snow"]}, "'snow', which is not an outcome"),
        ({"share": 20}, "from 0.001 to 0.5"),
    ],
)
def test_a_hold_out_that_cannot_work_says_why(run, settings, message):
    with pytest.raises(st.InputError, match=message):
        run.validate(st.HoldOut(**settings))
