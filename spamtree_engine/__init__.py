"""Spatial Multivariate Trees make gap-free maps with uncertainty from misaligned data.

    import spamtree_engine as st

    run = st.fit(st.load("lst.tif", "stations.csv"), covariates="elevation.tif")
    maps = run.grid()

The names in `__all__` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spamtree_engine._version import __version__
from spamtree_engine.errors import InputError

if TYPE_CHECKING:
    from spamtree_engine.api import fit
    from spamtree_engine.data.grid import Grid
    from spamtree_engine.data.layer import Layer
    from spamtree_engine.data.places import Places
    from spamtree_engine.data.source import Source
    from spamtree_engine.fitted import FittedModel
    from spamtree_engine.inference.settings import Inference
    from spamtree_engine.loading import load
    from spamtree_engine.model.settings import Model, Priors
    from spamtree_engine.model.tree_design import TreeDesign
    from spamtree_engine.runs.run import Run
    from spamtree_engine.runs.simulated import simulate
    from spamtree_engine.runs.store.project import Project
    from spamtree_engine.validation.cross_validation import validate
    from spamtree_engine.validation.holdout import HoldOut

__all__ = [
    "FittedModel",
    "Grid",
    "HoldOut",
    "Inference",
    "InputError",
    "Layer",
    "Model",
    "Places",
    "Priors",
    "Project",
    "Run",
    "Source",
    "TreeDesign",
    "__version__",
    "fit",
    "load",
    "simulate",
    "validate",
]

# Imported on first use, so that `spamtree --help` does not wait for Numba.
_MODULES = {
    "fit": "api",
    "load": "loading",
    "validate": "validation.cross_validation",
    "FittedModel": "fitted",
    "simulate": "runs.simulated",
    "Grid": "data.grid",
    "Layer": "data.layer",
    "Model": "model.settings",
    "Priors": "model.settings",
    "Places": "data.places",
    "Source": "data.source",
    "Inference": "inference.settings",
    "Project": "runs.store.project",
    "Run": "runs.run",
    "TreeDesign": "model.tree_design",
    "HoldOut": "validation.holdout",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
