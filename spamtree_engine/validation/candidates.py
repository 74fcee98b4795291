"""The models that are put to the test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.dataset import Dataset, Rows, by_name
from spamtree_engine.model.settings import Model
from spamtree_engine.model.transforms import Transform
from spamtree_engine.prediction.predictor import OnProgress, Predictor, part_of
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tree.design import TreeDesign

THIS_RUN, ALONE, COVARIATES_ALONE = "this run", "variable alone", "covariates alone"

_FITTING = 0.7  # of the time of a fit and its forecast


class Forecast(NamedTuple):
    """A mixture of Gaussians on the transformed scale, at those places that have their covariates.

    where: (n,), among the places. means, variances, weights: (n, components).
    """

    where: Ints
    means: Floats
    variances: Floats
    weights: Floats
    transform: Transform


class Parameters(NamedTuple):
    """posterior: in the user's units, so it holds for any part of the data."""

    posterior: Posterior
    stretched: Bools
    lenders: Bools


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and its data.

    parameters: those to predict with; if None they are fitted to whatever data it is given.
    spatial: if false it is a regression on the trend and the covariates, and nothing more.
    """

    label: str
    outcomes: Sequence[Layer]
    covariates: Sequence[Layer]
    model: Model
    design: TreeDesign
    inference: Inference
    parameters: Parameters | None = None
    spatial: bool = True

    def rivals(self, names: Sequence[str]) -> list[Self]:
        """Some of its variables each by itself, and its covariates by themselves."""
        variables, covariates = by_name(self.outcomes), by_name(self.covariates)
        alone = [
            replace(
                self,
                label=ALONE,
                outcomes=own,
                model=self.model.among([name], covariates),
                design=self.design.replace(pull={}, top=[], pinned={}),
                parameters=None,
            )
            for name, own in variables.items()
            if name in names and len(variables) > 1
        ]
        return [*alone, replace(self, label=COVARIATES_ALONE, parameters=None, spatial=False)]

    def fit(self, on_progress: OnProgress) -> Parameters:
        """The parameters that all of its data give."""
        return self._fit(Dataset.build(self.outcomes, self.covariates, self.model), on_progress)

    def forecast(
        self, training: Sequence[Layer], places: Mapping[str, Places], on_progress: OnProgress
    ) -> dict[str, Forecast]:
        """New observations at some places, from nothing but the training layers."""
        dataset = Dataset.build(training, self.covariates, self.model)
        asked = {
            outcome: dataset.rows_where_known(i, *dataset.regressors.at(places[outcome.name]))
            for i, outcome in enumerate(dataset.outcomes)
            if outcome.name in places
        }
        rows = Rows.join([own for own, _ in asked.values()])
        if self.spatial:
            share = 0.0 if self.parameters else _FITTING
            fitted = self.parameters or self._fit(dataset, part_of(on_progress, 0, share))
            dataset = replace(dataset, stretched=fitted.stretched, lenders=fitted.lenders)
            predictor = Predictor(dataset, self.design, fitted.posterior, self.inference.threads)
            noisy = np.ones(len(rows.variable), dtype=bool)
            [moments] = predictor.mixtures(
                [(rows, noisy)], 1, part_of(on_progress, share, 1 - share)
            )
        else:
            moments = _regression(dataset, rows)
        edges = np.cumsum([len(where) for _, where in asked.values()])[:-1]
        parts = np.split(moments.astype(float), edges, axis=1)
        return {
            o.name: Forecast(
                where, o.centre + o.scale * means, o.scale**2 * variances, weights, o.transform
            )
            for (o, (_, where)), (means, variances, weights) in zip(
                asked.items(), parts, strict=True
            )
        }

    def _fit(self, dataset: Dataset, on_progress: OnProgress | None) -> Parameters:
        quick = self.inference.replace(method="quick")
        posterior = infer(build_tree(dataset, self.design), quick, _Fraction(on_progress))
        return Parameters(posterior, dataset.stretched, dataset.lenders)


def _regression(dataset: Dataset, targets: Rows) -> Floats:
    """The (3, rows, 1) one-component mixtures of y = Xβ + ε, under the model's prior for β."""
    moments = np.ones((3, len(targets.variable), 1))
    for i in np.unique(targets.variable):
        own, asked = dataset.variable == i, targets.variable == i
        design, y, new = dataset.rows.design[own], dataset.y[own], targets.design[asked]
        # y is scaled so that least squares leaves a variance of one.
        covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
        moments[0, asked, 0] = new @ covariance @ (design.T @ y)
        moments[1, asked, 0] = 1 + ((new @ covariance) * new).sum(axis=1)
    return moments


class _Fraction(Monitor):
    def __init__(self, on_progress: OnProgress | None) -> None:
        self._on_progress, self._done, self._expected = on_progress, 0.0, 1.0

    def plan(self, stage: str, work: float, later: float) -> None:
        self._expected = max(self._done + work + later, 1.0)

    def advance(self, work: float) -> None:
        self._done += work
        if self._on_progress:
            self._on_progress(min(self._done / self._expected, 1.0))
