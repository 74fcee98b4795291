"""`fit` fits layers and stores the result as a run."""

import os
import shutil
import tempfile
import uuid
import weakref
from pathlib import Path

from spamtree_engine import loading, parallel
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.runs.run import Run
from spamtree_engine.runs.store.project import Project


def fit(
    outcomes: "loading.Inputs",
    covariates: "loading.Inputs" = (),
    *,
    tree: TreeDesign | None = None,
    model: Model | None = None,
    inference: Inference | None = None,
    over: str | None = None,
    step: str | None = None,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> Run:
    """Fit the outcomes jointly, in this process, and return the finished run.

    Outcomes and covariates are layers, or anything that `load` takes. A layer given as both is a
    covariate. With no `out`, the run lives in a temporary folder for as long as its handle does.

    over: the axis, such as "date", whose steps are all modelled together.
    step: with that, longer steps to combine the values in, such as "month".
    scheduler: the address of a Dask cluster, on which the run then does its heavy work.
    """
    parallel.check(scheduler)
    layers = loading.roles(outcomes, covariates, over, step)
    project = Project.of(*layers, tree or TreeDesign(), model or Model(), inference or Inference())
    folder = Path(out or Path(tempfile.gettempdir()) / f"spamtree-{uuid.uuid4().hex}")
    run = Run._create(project, *layers, folder, scheduler)
    if out is None:
        weakref.finalize(run, shutil.rmtree, folder, ignore_errors=True)
    loading.warn(before := run.notes)
    run.execute()
    loading.warn(note for note in run.notes if note not in before)
    return run
