"""What a release stored must open in every later one. Never regenerate these folders."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spamtree_engine as st

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_run_opens_whole_and_predicts_as_it_did(folder):
    run = st.Run(folder / "run")
    assert (run.status, run.summary()["observations"]) == ("done", 128)
    assert [layer.kind for layer in run.outcomes + run.covariates] == ["raster", "points", "raster"]
    assert dict(run.draws.sizes) == {"chain": 2, "draw": 24}
    assert run.trace().sizes["chain"] == 2
    expected, found = pd.read_csv(folder / "predicted.csv"), run.predict(folder / "predicted.csv")
    # A later release may build its trees differently, which moves a prediction only a little.
    for name in ("heat", "rain"):
        for column in (f"{name}_mean", f"{name}_sd"):
            assert (np.abs(found[column] - expected[column]) < 0.2 * expected[f"{name}_sd"]).all()


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_project_keeps_its_meaning(folder):
    project = st.Project.open(folder / "project.toml")
    assert (project.tree.knots, project.tree.pull) == (12, {"rain": 5})
    assert project.model == st.Model(transforms={"rain": "log"}, priors=st.Priors(noise_sd=0.3))
    assert project.inference == st.Inference(method="collapsed", draws=24)
    assert [[layer.name for layer in role] for role in project.read()] == [
        ["heat", "rain"],
        ["height"],
    ]
