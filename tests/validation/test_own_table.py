"""Scores with no hold-out: from leaving out one value at a time, and on the user's own table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm

import spamtree_engine as st
from tests.support import series
from tests.support.cases import surface

pytestmark = pytest.mark.usefixtures("brief_annealing")

RNG = np.random.default_rng(0)
X, Y, DEPTH = RNG.uniform(size=(3, 110))
TABLE = pd.DataFrame({"x": X, "y": Y, "depth": DEPTH})
TABLE["v"] = np.exp(surface(X, Y) + DEPTH + RNG.normal(0, 0.2, 110))
FITTED, TEST = TABLE[:70], TABLE[70:]


@pytest.fixture(scope="module")
def run():
    outcome, covariate = (FITTED[["x", "y", name]] for name in ("v", "depth"))
    return st.fit(outcome, covariate, model=st.Model(transforms={"v": "log"}, damping=False))


def test_leave_one_out_against_solving_without_each_value(run, tmp_path):
    data, (outcome,) = run.dataset, run.dataset.outcomes
    table, rows = run.fitted.posterior.central_table(data), data.rows
    joint = table.between(rows.coords, rows.variable, rows.coords, rows.variable)
    joint += rows.design @ rows.design.T + table.noise * np.eye(70)
    mean, variance = np.empty((2, 70))
    for i, rest in enumerate(~np.eye(70, dtype=bool)):
        weights = np.linalg.solve(joint[rest][:, rest], joint[rest, i])
        mean[i], variance[i] = weights @ data.y[rest], joint[i, i] - weights @ joint[rest, i]
    forecast = lognorm(outcome.scale * variance**0.5, scale=outcome.in_units(mean))
    observed, [found] = outcome.in_units(data.y), run.summary()["leave_one_out"]
    squared = np.mean((forecast.mean() - observed) ** 2)
    assert found["rmse"] == pytest.approx(squared**0.5, rel=1e-3)
    assert found["r2"] == pytest.approx(1 - squared / observed.var(), rel=1e-3)
    assert found["log_score"] == pytest.approx(-forecast.logpdf(observed).mean(), rel=1e-3)
    assert st.Run.save(run.fitted, tmp_path / "copy").summary()["leave_one_out"] == [found]
    (older := run.fitted).scores = ()
    assert older.leave_one_out().to_dict("records") == [found]


def test_the_log_score_prefers_the_right_transform(run):
    plain = st.FittedModel.fit(FITTED[["x", "y", "v"]], FITTED[["x", "y", "depth"]])
    assert run.leave_one_out()["log_score"][0] < plain.leave_one_out()["log_score"][0] - 0.1


def test_a_table_is_scored_on_what_predict_gives_with_its_own_covariates(run, tmp_path):
    TEST.to_csv(tmp_path / "test.csv", index=False)
    found, mean = run.validate(at=tmp_path / "test.csv", compare=True), run.predict(TEST)["v_mean"]
    own = found.scores().iloc[0]
    assert_allclose(found.points.query("model == 'this run'")["mean"], mean, rtol=1e-5)
    assert own["r2"] == pytest.approx(1 - np.mean((TEST["v"] - mean) ** 2) / TEST["v"].var(ddof=0))
    assert found.scores()["model"].tolist() == ["this run", "covariates alone"]
    assert run.validation.description.startswith("Tested: the values of 'v' in test.csv.")
    assert not found.notes


def test_a_table_that_cannot_test_the_run_says_why(run):
    assert "10 of the 50 test values" in run.validate(at=TABLE[60:]).notes[0]
    for table, words in [
        (TEST.rename(columns={"v": "w"}), "no values of 'v'"),
        (TEST.drop(columns="depth"), "no column 'depth'"),
        (TEST.assign(v=TEST["v"] - 1), "which the log transform needs"),
    ]:
        with pytest.raises(st.InputError, match=words):
            run.validate(at=table)
    with pytest.raises(st.InputError, match="Give one or the other"):
        run.validate(st.HoldOut(kind="blocks"), at=TEST)


def test_a_table_with_dates_is_scored_at_them():
    table = series.Series.simulate(30, 6).table[["x", "y", "date", "value"]]
    is_held = np.arange(len(table)) % 7 == 0
    fitted = series.fitted(table[~is_held])
    found = st.validate(fitted, at=table[is_held]).points.sort_values(["time", "x"])
    expected = fitted.predict(table[is_held].sort_values(["date", "x"]))
    assert_allclose(found["mean"], expected["value_mean"], atol=0.1)
    with pytest.raises(st.InputError, match="has no dates"):
        st.validate(fitted, at=table[:5].drop(columns="date"))
