"""A model is decided once. Neither opening its run nor validating it decides it again."""

import json
import pickle
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import spamtree_engine as st
from spamtree_engine.data.domain import Axis, Domain, Plane
from spamtree_engine.data.notes import warning
from spamtree_engine.model import resolve
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.mean import derivatives
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from spamtree_engine.validation import candidates
from tests.support.cases import points, random_table, surface
from tests.support.dense import Dense, assert_close

GRID = st.Grid((1 / 12, 0, 15, 0, -1 / 12, 46), (12, 12), None)
RNG = np.random.default_rng(0)
HEIGHT = RNG.normal(size=GRID.shape)
COVER = np.repeat([1.0, 2, 2, 3], 3) * np.ones(GRID.shape)
X, Y = RNG.uniform(size=(2, 30)) + np.array([[15], [45]])
HEAT = surface(*GRID.centres()) + HEIGHT + COVER + RNG.normal(0, 0.1, GRID.shape)
OUTCOMES = [
    st.Layer(name="heat", values=HEAT, geometry=GRID),
    points("rain", X, Y, np.exp(surface(X, Y) + RNG.normal(0, 0.1, 30))),
]
COVARIATES = [
    st.Layer(name=name, values=values, geometry=GRID)
    for name, values in (("height", HEIGHT), ("cover", COVER))
]
MODEL = st.Model(categorical=["cover"], transforms={"rain": "boxcox"})


def with_dense_from(patch, count):
    patch.setattr(resolve, "DENSE", count)
    patch.setattr(derivatives, "DENSE", count)


def structure(spec):
    outcomes = [(o.anisotropic, o.lends, o.local_variance, o.coefficients) for o in spec.outcomes]
    return outcomes, spec.tree, spec.domain.to_dict(), spec.parameter_draws


@pytest.fixture(scope="module")
def fitted():
    """Fitted under rules by which its raster, of 144 cells, only just counts as dense."""
    with pytest.MonkeyPatch.context() as patch:
        with_dense_from(patch, 140)
        return st.FittedModel.fit(OUTCOMES, COVARIATES, model=MODEL)


def test_a_stored_model_is_the_same_under_other_rules(fitted, tmp_path):
    heat = fitted.dataset.outcomes[0]
    assert (heat.anisotropic, heat.lends, heat.local_variance) == (True, True, True)
    today = Dataset.build(OUTCOMES, COVARIATES, MODEL)
    assert structure(today.spec) != structure(fitted.dataset.spec)

    run = st.Run(st.Run.save(fitted, tmp_path / "run").folder)
    assert run.dataset.spec.to_dict() == fitted.dataset.spec.to_dict()
    assert run.grid().identical(fitted.grid())
    assert run.summary().items() >= fitted.summary().items()
    assert (run.status, run.requested.model) == ("done", MODEL)
    assert run.draws.identical(pickle.loads(pickle.dumps(fitted)).draws)
    stored = json.loads((run.folder / "spec.json").read_text())["outcomes"][0]["terms"]
    assert {term["kind"]: list(term["scaling"]) for term in stored} == {
        "trend": ["trend_x", "trend_y"],
        "linear": ["height"],
        "categorical": ["cover=1", "cover=3"],
        "derivatives": ["height around", "height eastward", "height northward"],
    }


@pytest.mark.parametrize("text", [None, "{", "[]", '{"domain": 1}'])
def test_a_damaged_spec_is_named_and_never_guessed(fitted, tmp_path, text):
    path = st.Run.save(fitted, tmp_path / "run").folder / "spec.json"
    path.write_text(text) if text else path.unlink()
    with pytest.raises(st.InputError, match=r"spec\.json is missing or damaged"):
        st.Run(path.parent).grid()


def test_a_validation_refits_the_same_model_below_the_count_that_chose_it(fitted, monkeypatch):
    with_dense_from(monkeypatch, 140)
    refitted = []

    def spy(dataset, *_):
        refitted.append(dataset)
        return fitted.posterior

    monkeypatch.setattr(candidates, "estimate_posterior", spy)
    st.validate(fitted, st.HoldOut(rounds=1))
    [part] = refitted
    assert part.counts[0] < 140
    assert structure(part.spec) == structure(fitted.dataset.spec)
    assert part.outcomes[0].centre != fitted.dataset.outcomes[0].centre


@pytest.mark.parametrize("box", [[15, 45, 15.25, 46], [15.25, 45, 15.75, 46]])
def test_a_class_that_is_held_out_whole_is_predicted_as_unseen(fitted, box):
    found = st.validate(fitted, st.HoldOut(kind="box", box=box, variables=["heat"]), refit=False)
    assert 0.5 < found.points["sd"].min() < found.points["sd"].max() < 5


def test_a_model_in_memory_writes_nothing_and_reports_its_progress(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    steps = []
    model = st.FittedModel.fit(OUTCOMES[1], on_progress=steps.append)
    found = st.validate(model, refit=False, against={"again": model})
    assert not list(tmp_path.iterdir())
    assert 0 < steps[0].fraction <= steps[-1].fraction <= 1
    assert found.scores()["model"].tolist() == ["this run", "again"]
    assert model.draws.identical(st.fit(OUTCOMES[1]).draws)
    for against in [model], {"this run": model}, {"a": "folder"}:
        with pytest.raises(st.InputError, match="labels of their own"):
            st.validate(model, against=against)


@pytest.mark.parametrize("fit", [st.fit, st.FittedModel.fit])
def test_a_warning_among_the_notes_is_issued_at_the_users_line(fit):
    layer = replace(OUTCOMES[1], notes=("A plain note.", warning("These may be feet.")))
    with pytest.warns(UserWarning, match="^These may be feet") as issued:
        fit(layer)
    assert [each.filename for each in issued] == [__file__]


def test_a_fit_in_memory_that_cannot_be_held_is_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=1e8))
    with pytest.raises(st.InputError, match="GB of memory"):
        st.FittedModel.fit(OUTCOMES[1])


def test_a_domain_may_have_a_further_axis_beside_east_and_north(monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Hills(Plane):
        axes = (*Plane.axes, Axis("height", "up"))

        def _embed(self, places):
            return np.c_[places.x, places.y, surface(places.x, places.y)]

    monkeypatch.setattr(Domain, "around", lambda _: Hills(np.array([15.5, 45.5, 0]), 2.0, None))
    layer = replace(OUTCOMES[1], values=RNG.normal(size=30))
    dataset = Dataset.build([layer], model=st.Model(anisotropy="all"))
    assert dataset.outcomes[0].anisotropic
    assert list(dataset.outcomes[0].terms[0].scaling) == ["trend_x", "trend_y", "trend_height"]
    tree = build_tree(dataset, st.TreeDesign(levels=3, knots=3), turn=1)
    assert tree.rotation[2].tolist() == [0, 0, 1]
    table = random_table(RNG, dataset)
    assert_close(Solver(tree).integrate(table).log_likelihood, Dense(tree, table).log_likelihood())
