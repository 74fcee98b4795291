"""Candidates are the models that a validation scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.fitted import FittedModel, estimate_posterior
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.resolve import resolve
from spamtree_engine.model.spec import Spec
from spamtree_engine.prediction.mixture import GaussianMixture
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.progress import OnFraction, part_of

THIS_RUN, ALONE, COVARIATES_ALONE = "this run", "variable alone", "covariates alone"

_FITTING = 0.7  # of the time of a fit and its forecast


class Forecast(NamedTuple):
    """A forecast is of new observations at those places, `where`, that have their covariates."""

    where: Ints
    mixture: GaussianMixture


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate is a model and all of its data.

    refit: whether it is fitted again to each training set. If not, it keeps `posterior`.
    spatial: if false it is a regression on the terms of the mean, and nothing more.
    """

    label: str
    spec: Spec
    outcomes: Sequence[Layer]
    covariates: Sequence[Layer]
    inference: Inference
    refit: bool
    posterior: Posterior | None = None
    spatial: bool = True

    @classmethod
    def of(cls, label: str, model: FittedModel, *, refit: bool) -> Self:
        quick, posterior = (
            model.inference.replace(method="quick"),
            None if refit else model.posterior,
        )
        spec = model.dataset.spec
        return cls(label, spec, model.outcomes, model.covariates, quick, refit, posterior)

    def baselines(self, names: Sequence[str]) -> list[Self]:
        """Return the models to compare with: these variables each alone, and the mean alone."""
        variables, found = by_name(self.outcomes), []
        tree = self.spec.requested_tree.replace(pull={}, top=[], pinned={})
        for name in names if len(variables) > 1 else ():
            model = self.spec.requested_model.among([name], by_name(self.covariates))
            spec = resolve(variables[name], self.covariates, model, tree).spec
            own = variables[name]
            found.append(replace(self, label=ALONE, spec=spec, outcomes=own, posterior=None))
        return [*found, replace(self, label=COVARIATES_ALONE, posterior=None, spatial=False)]

    def fit(self, on_progress: OnFraction) -> Posterior:
        """Estimate the parameters from all of its data."""
        dataset = Dataset.of(self.spec, self.outcomes, self.covariates)
        return estimate_posterior(dataset, self.inference, lambda _, done: on_progress(done))

    def forecast(
        self, training: Sequence[Layer], places: Mapping[str, Places], on_progress: OnFraction
    ) -> dict[str, Forecast]:
        """Predict new observations of each variable at its places, from the training layers."""
        dataset = Dataset.of_part(self.spec, training, self.covariates, refit=self.refit)
        request = {name: places[name] for name in dataset.names if name in places}
        if not self.spatial:
            return {name: _regression(dataset, name, at) for name, at in request.items()}
        share = 0.0 if self.posterior else _FITTING
        posterior = self.posterior or estimate_posterior(
            dataset, self.inference, lambda _, done: on_progress(share * done)
        )
        predictor = Predictor(dataset, posterior, self.inference.threads)
        [tile] = predictor.tiles([request], 1, part_of(on_progress, share, 1 - share))
        return {
            name: Forecast(x.where, x.mixture(noise=True)) for name, x in tile.quantities.items()
        }


def _regression(dataset: Dataset, name: str, places: Places) -> Forecast:
    """Predict by y = Xβ + ε, under the model's prior for β."""
    index = dataset.names.index(name)
    outcome, own = dataset.outcomes[index], dataset.variable == index
    rows, where, added = dataset.targets_at(index, dataset.locate(places))
    design, new = dataset.rows.design[own], rows.design
    # y is scaled so that least squares leaves a variance of one.
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    mean: Floats = outcome.centre + outcome.scale * new @ covariance @ (design.T @ dataset.y[own])
    variance = outcome.scale**2 * (1 + added + ((new @ covariance) * new).sum(axis=1))
    weights = np.ones((len(where), 1))
    return Forecast(
        where, GaussianMixture(mean[:, None], variance[:, None], weights, outcome.transform)
    )
