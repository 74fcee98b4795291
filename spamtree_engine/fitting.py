"""These steps lead from layers to a posterior, for a fit in memory, a run or a validation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from spamtree_engine import parallel
from spamtree_engine.data.layer import Layer
from spamtree_engine.inference import cost
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model import description
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.preparation import prepared
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.progress import OnStage

if TYPE_CHECKING:
    from spamtree_engine.tree.tree import Tree


def before_fitting(
    outcomes: Sequence[Layer],
    covariates: Sequence[Layer],
    model: Model,
    tree: TreeDesign,
    inference: Inference,
) -> tuple[Dataset, list[Layer], list[Layer], list[str]]:
    """Resolve and check a model. Returns its data set, its layers by role, and the notes on it."""
    from spamtree_engine.prediction import extrapolation, targets

    mapped, explaining = prepared(outcomes, covariates, model)
    dataset, layers = Dataset.of_prepared(mapped, explaining, model, tree), [*mapped, *explaining]
    cost.check_memory(cost.estimate(dataset, dataset.spec.tree, inference))
    notes = description.notes(dataset, mapped, explaining)
    notes += targets.on_coarse_rasters(
        mapped, targets.default_grid(layers, dataset.domain), dataset
    )
    notes += extrapolation.warnings(
        extrapolation.count_on_default_map(dataset, layers), "the default map"
    )
    return dataset, mapped, explaining, notes


def fit_dataset(
    dataset: Dataset, inference: Inference, monitor: Monitor, site: parallel.Site = parallel.HERE
) -> "tuple[Tree | Dataset, Posterior]":
    """Return the tree of a data set's spec, or a dated data set itself, and the fit of that."""
    from spamtree_engine.inference.methods import infer
    from spamtree_engine.spacetime.fitting import infer_over_time
    from spamtree_engine.tree.build import build_tree

    if dataset.spec.steps:
        return dataset, infer_over_time(dataset, inference, monitor, site)
    return (tree := build_tree(dataset)), infer(tree, inference, monitor, site)


def estimate_posterior(dataset: Dataset, inference: Inference, report: OnStage) -> Posterior:
    """Fit the model of a data set, and report the share that is done."""
    return fit_dataset(dataset, inference, FractionMonitor(report))[1]


class FractionMonitor(Monitor):
    """This monitor reports a fit's stage, and the share of its expected work that is done."""

    def __init__(self, report: OnStage) -> None:
        self._report, self._stage, self._done, self._expected = report, "", 0.0, 1.0

    def plan(self, stage: str, work: float, later: float) -> None:
        self._stage, self._expected = stage, max(self._done + work + later, 1.0)

    def advance(self, work: float) -> None:
        self._done += work
        self._report(self._stage, min(self._done / self._expected, 1.0))
