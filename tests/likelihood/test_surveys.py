"""Tables as people hold them are fitted, stored and predicted, or refused with the reason."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spamtree_engine as st
from spamtree_app import notebook
from spamtree_app.cli import main
from spamtree_app.publishing.methods import methods
from spamtree_app.state.wording import for_the_page
from spamtree_engine.fitting import before_fitting
from spamtree_engine.inference.ceilings import lowered_ceilings
from spamtree_engine.inference.propagation import Propagation, cavities
from spamtree_engine.model.advice import suggest_likelihood
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import points, surface

pytestmark = pytest.mark.usefixtures("brief_annealing")

COUNT = 150


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, y, depth = rng.uniform(size=(3, COUNT))
    bottom, hooks = rng.choice(["mud", "rock", "=sand"], COUNT), rng.choice([5, 20], COUNT)
    log_rate = 0.5 * surface(x, y) - 12 * (depth - 0.5) ** 2 + (bottom == "rock")
    columns = {"depth": 100 * depth, "bottom": bottom, "hooks": hooks}
    return pd.DataFrame({"x": x, "y": y, "catch": rng.poisson(hooks * np.exp(log_rate)), **columns})


def spamtree(*arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return end.value.code


@pytest.fixture(scope="module")
def run(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    table.to_csv(path := folder / "survey.csv", index=False)
    options = "--likelihood=catch=poisson", "--exposure=catch=hooks", "--smooth=depth"
    covariates = f"--covariate={path}::depth,bottom"
    assert spamtree("fit", path, covariates, *options, "--out", folder / "run") == 0
    path.unlink()
    return st.Run(folder / "run")


def test_the_curve_and_the_classes_are_recovered_and_named(run, tmp_path):
    assert run.dataset.names == ["catch"]
    assert spamtree("effects", run.folder, "--out", tmp_path / "effects.csv") == 0
    curve = pd.read_csv(tmp_path / "effects.csv")
    truth = -12 * (curve["value"] / 100 - 0.5) ** 2
    error = (curve["mean"] - truth) - (curve["mean"] - truth).mean()
    assert error.abs().max() < 0.35
    assert (error.abs() < (curve["q975"] - curve["q025"]) / 2).mean() > 0.85
    means = {row["name"]: row["mean"] for row in run.summary()["parameters"]}
    effects = [means.get(f"effect[catch,bottom={x}]", 0) for x in ("mud", "rock", "=sand")]
    assert_allclose(np.subtract(effects, effects[0]), [0, 1, 0], atol=0.2)
    assert not any(name.startswith(("noise", "spline")) for name in means)
    assert len(notebook.effects(run)) == 1
    assert "Poisson counts" in methods(run)


def test_predictions_take_exposure_and_labels_from_the_points(run):
    at = {"x": 0.5, "y": 0.5, "depth": 50.0, "bottom": ["mud", "mud", "rock", "clay", "mud"]}
    at = pd.DataFrame(at | {"hooks": [1, 10, 1, 1, np.nan]})
    found = run.predict(at)
    assert "never observed" in found.notes
    one, ten, rock, _, unknown = found.catch_mean.values
    assert (ten, np.isnan(unknown)) == (pytest.approx(10 * one), True)
    assert rock / one == pytest.approx(np.e, rel=0.2)
    assert found.catch_sd[3] > found.catch_sd[0]
    assert run.predict(at[:1].drop(columns="hooks")).catch_mean.item() == pytest.approx(one)
    draws = run.sample(2000, at[:2]).catch
    assert not (draws % 1).any()
    assert_allclose(draws.mean("draw"), [one, ten], rtol=0.08)
    with pytest.raises(st.InputError, match="-1 for 'hooks' in row 1"):
        run.predict(at.assign(hooks=-1))


def test_validation_scores_counts(run, capsys):
    options = "--keep-parameters", "--compare", "--above=catch=5", "--rounds=2", "--json"
    assert spamtree("validate", run.folder, *options) == 0
    found = json.loads(capsys.readouterr().out)
    ours, plain = found["scores"]
    assert ours["log_score"] < plain["log_score"]
    assert ours["brier"] < 0.12
    assert (
        sum(x["count"] for x in found["reliability"] if x["model"] == "this run") == ours["count"]
    )
    assert run.validation.thresholds == {"catch": 5}
    assert len(notebook.validation(run.validation)) == 3
    assert run.residuals()["standardised"].std() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"catch": 2.5}, ["--likelihood=catch=poisson"], "not a whole number.*2.5 on line 5 of"),
        ({"catch": -1}, ["--likelihood=catch=semicontinuous"], "-1 on line 5"),
        ({}, ["--likelihood=catch=bernoulli"], "not 0 or 1: .* on line"),
        ({"hooks": -3}, ["--exposure=catch=hooks"], "'hooks' is -3 on line 5"),
        ({"hooks": -3}, ["--error=catch=hooks"], "line 5.*cannot be negative"),
        ({}, ["--likelihood=catch=binomial"], "at most the number of trials"),
        ({}, ["--exposure=catch=effort"], "effort"),
        ({}, ["--likelihood=catch=poisson", "--transform=catch=log1p"], "scale of its own"),
        ({}, ["--likelihood=catch=poisson", "--error=catch=hooks"], "errors follow"),
        ({}, ["--likelihood=catch=student", "--method=gibbs"], "Use the method collapsed"),
        ({}, ["--likelihood=catch=normal"], "not a likelihood"),
        ({}, ["--smooth=depth"], "'depth', which is not a covariate"),
        (None, ["--likelihood=catch=poisson"], r"same value everywhere \(0, on lines 2 to 151"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, tmp_path, capsys, change, options, message):
    spoilt = table.astype({"catch": float}) if change is not None else table.assign(catch=0)
    for column, value in (change or {}).items():
        spoilt.loc[3, column] = value
    spoilt.to_csv(path := tmp_path / "a.csv", index=False)
    assert spamtree("fit", f"{path}::catch", *options, "--out", tmp_path / "run") == 2
    assert pd.Series([" ".join(capsys.readouterr().err.split())]).str.contains(message).item()
    assert not (tmp_path / "run").exists()


def test_limits_are_censored_under_a_transform_and_known_errors_count(tmp_path):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, COUNT))
    truth = np.exp(surface(x, y) + rng.normal(0, 0.1, COUNT))
    cells = np.where(truth < 0.8, "<0.8", np.where(truth > 2.2, ">2.2", truth.round(4).astype(str)))
    wild = np.abs(truth - 1.3).argmin()
    cells[wild], sd = "40", 4000 * (np.arange(COUNT) == wild)
    pd.DataFrame({"x": x, "y": y, "cd": cells, "sd": sd}).to_csv(tmp_path / "a.csv", index=False)
    st.fit(
        tmp_path / "a.csv",
        model=st.Model(transforms={"cd": "log"}, errors={"cd": "sd"}),
        out=tmp_path / "run",
    )
    run = st.Run(tmp_path / "run")
    found = run.predict(tmp_path / "a.csv", noise=False).cd_q500.values
    assert np.median(found[truth < 0.55]) < 0.62  # well below the limit
    assert found[wild] == pytest.approx(truth[wild], rel=0.4)
    assert not run.suspects


def test_a_stations_own_column_serves_the_fit_and_a_transformed_raster_the_map(table, tmp_path):
    table.to_csv(path := tmp_path / "a.csv", index=False)
    grid = st.Grid((0.5, 0, 0, 0, -0.5, 1), (2, 2), None)
    raster = st.Layer(name="bathymetry", values=np.full((2, 2), 49.0), geometry=grid)
    model = st.Model(station_columns={"bathymetry": "depth"}, transforms={"bathymetry": "sqrt"})
    dataset = Dataset.build(st.load(f"{path}::catch"), [raster], model)
    assert dataset.outcomes[0].terms[1].scaling["bathymetry"][0] == pytest.approx(
        np.sqrt(table["depth"]).mean()
    )
    at = st.Places(*np.full((2, 2), 0.5), None, columns={"depth": np.array([4.0, np.nan])})
    assert_allclose(dataset.locate(at).values["bathymetry"], [2, 7])
    dry = st.Layer(name="bathymetry", values=np.zeros((2, 2)), geometry=grid)
    with pytest.raises(st.InputError, match="'bathymetry' has 4 values that are not above zero"):
        Dataset.build(st.load(f"{path}::catch"), [dry], st.Model(transforms={"bathymetry": "log"}))


@pytest.mark.parametrize(
    ("values", "units", "kind"),
    [
        (np.arange(60) % 2, "", "bernoulli"),
        (np.random.default_rng(0).poisson(1.2, 200), "", "poisson"),
        (np.random.default_rng(0).negative_binomial(0.5, 0.1, 200), "", "negative_binomial"),
        (np.random.default_rng(0).negative_binomial(0.5, 0.1, 200), "mm", "semicontinuous"),
        (np.random.default_rng(0).normal(size=200).clip(0), "", "semicontinuous"),
        (np.random.default_rng(0).normal(800, 90, 200).round(), "", None),
        (np.random.default_rng(0).normal(size=200).clip(0), "°C", None),
    ],
)
def test_a_likelihood_is_suggested_and_never_applied(values, units, kind):
    layer = points(
        "v", *np.random.default_rng(1).uniform(size=(2, len(values))), values, units=units
    )
    assert (suggest_likelihood(layer) or [None])[0] == kind
    dataset, *_, notes = before_fitting([layer], [], st.Model(), st.TreeDesign(), st.Inference())
    advice = [note for note in notes if f"--likelihood v={kind}" in note]
    assert (dataset.outcomes[0].kind, len(advice)) == ("gaussian", kind is not None)
    assert all("What kind of values" in for_the_page(note) for note in advice)


@pytest.mark.parametrize("cap", [np.inf, 20])
def test_the_ceiling_is_lowered_only_for_counts_that_saturate(cap):
    rng = np.random.default_rng(0)
    xy = rng.uniform(size=(2, 400))
    table = Table.of(np.full((1, 1, 1), 5.0), np.full((1, 1, 1), 12.0), np.zeros(1))
    process = np.zeros(400, int)
    f = rng.multivariate_normal(np.ones(400), table.between(xy.T, process, xy.T, process))
    layer = points("v", *xy, rng.poisson(np.minimum(np.exp(f), cap)))
    dataset = Dataset.build([layer], model=st.Model(likelihoods={"v": "poisson"}))
    scale = dataset.outcomes[0].scale
    table = Table.of(table.amplitude / scale**2, table.rate * dataset.domain.diameter, table.noise)
    propagation = Propagation(solver := Solver(build_tree(dataset)))
    propagation.run(table, 0.01)
    solver = solver.with_sites(sites := propagation.sites)
    found = lowered_ceilings(dataset, lambda: cavities(solver.leave_one_out(table), sites))
    assert (found.get("v", np.inf) < 20) == (cap == 20)
