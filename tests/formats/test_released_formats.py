"""What a release stored must open in every later one. Never regenerate these folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spamtree_engine as st
from spamtree_engine.data.domain import Domain
from spamtree_engine.model import dataset
from spamtree_engine.model.mean.terms import TERMS

HERE = Path(__file__).parent
FOLDERS = sorted(HERE.glob("format_*"))
DENSE = HERE / "dense_format_2"  # with all that a raster of over 2,000 cells was given, and classes


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_run_opens_whole(folder):
    run = st.Run(folder / "run")
    assert (run.status, run.summary()["observations"]) == ("done", 128)
    assert [layer.kind for layer in run.outcomes + run.covariates] == ["raster", "points", "raster"]
    assert dict(run.draws.sizes) == {"chain": 2, "draw": 24}
    assert run.trace().sizes["chain"] == 2


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("folder", [*FOLDERS, DENSE], ids=lambda folder: folder.name)
def test_it_predicts_as_it_did_without_todays_rules_and_is_not_written_to(folder, monkeypatch):
    monkeypatch.setattr(dataset, "resolve", None)
    monkeypatch.setattr(Domain, "around", None)
    for kind in TERMS.values():
        monkeypatch.setattr(kind, "propose", None)
    before, expected = contents(folder / "run"), pd.read_csv(folder / "predicted.csv")
    found = st.Run(folder / "run").predict(expected[["lon", "lat"]])
    assert contents(folder / "run") == before
    # Format 2's table is 0.07 sd from what that format's own release predicts from the run.
    tolerance = 0.1 if folder.name == "format_2" else 1e-3
    for name in ("heat", "rain"):
        for column in (f"{name}_mean", f"{name}_sd"):
            assert (
                abs(found[column] - expected[column]) < tolerance * expected[f"{name}_sd"]
            ).all()


def test_an_unfinished_run_of_format_2_is_resumed_and_stays_of_that_format(tmp_path):
    folder = shutil.copytree(HERE / "format_2/run", tmp_path / "run")
    names = list(st.Run(folder).draws)
    record = json.loads((folder / "run.json").read_text()) | {"status": "interrupted"}
    (folder / "run.json").write_text(json.dumps(record))
    (folder / "draws.npz").unlink()
    settings = (folder / "project.toml").read_text("utf-8")
    (folder / "project.toml").write_text(settings.replace('"collapsed"', '"quick"'), "utf-8")
    st.Run(folder).resume()
    assert list(st.Run(folder).draws) == names
    assert json.loads((folder / "run.json").read_text())["format"] == 2


def test_a_project_of_format_1_keeps_its_meaning():
    project = st.Project.open(HERE / "format_1/project.toml")
    assert (project.tree.knots, project.tree.pull) == (12, {"rain": 5})
    assert project.model == st.Model(transforms={"rain": "log"}, priors=st.Priors(noise_sd=0.3))
    assert project.inference == st.Inference(method="collapsed", draws=24, chains=2)
    assert [[layer.name for layer in role] for role in project.read()] == [
        ["heat", "rain"],
        ["height"],
    ]


def test_a_project_of_format_2_keeps_its_meaning():
    project = st.Project.open(HERE / "format_2/project.toml")
    tree, model = project.tree, project.model
    assert (tree.knots, tree.memory, tree.top) == (12, 24, ["rain"])
    assert tree.pinned == {"heat": [[15.1, 45.05]]}
    assert (model.family, model.smoothness, model.anisotropy) == ("coregional", 1.5, "all")
    assert (model.transforms, model.covariates) == ({"rain": "boxcox"}, {"heat": []})
    assert (model.priors.stretch, project.outcomes[1].missing) == (0.3, [-1])
    assert [layer.name for role in project.read() for layer in role] == ["heat", "rain", "height"]


def test_a_run_of_format_2_keeps_its_choices_and_its_validation(tmp_path):
    run = st.Run(shutil.copytree(HERE / "format_2/run", tmp_path / "run"))
    assert not run.project.model.damping
    assert not run.requested.model.damping
    assert run.project.model.transforms["rain"].startswith("boxcox:")
    assert "coregionalisation" in run.summary()["model"]
    stored = run.validation
    assert (stored.hold_out.kind, stored.refit) == ("station", False)
    assert stored.scores()["model"].tolist() == ["this run", "variable alone", "covariates alone"]
    before = stored.points[stored.points["model"] == "this run"].reset_index()
    again = run.validate(stored.hold_out, refit=False).points
    assert again["observed"].tolist() == before["observed"].tolist()
    assert (np.abs(again["mean"] - before["mean"]) < 0.2 * before["sd"]).all()
