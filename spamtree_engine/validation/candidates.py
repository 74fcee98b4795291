"""Candidates are the models that a validation scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.fitted import FittedModel
from spamtree_engine.fitting import FractionMonitor, estimate_posterior
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import FOR_VALUE, Propagation
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.model.resolve import resolve
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.prediction.quantities import quantities
from spamtree_engine.progress import OnFraction, part_of
from spamtree_engine.solver.solver import Solver
from spamtree_engine.spacetime.estimates import TimeEstimates
from spamtree_engine.spacetime.fitting import infer_over_time
from spamtree_engine.spacetime.predictor import DatedPredictor
from spamtree_engine.spacetime.step_models import StepModels
from spamtree_engine.tree.build import build_tree

THIS_RUN, ALONE, COVARIATES_ALONE = "this run", "variable alone", "covariates alone"
STEPS_ALONE = "each date alone"
LABELS = {THIS_RUN, ALONE, COVARIATES_ALONE, STEPS_ALONE}

_FITTING = 0.7  # of the time of a fit and its forecast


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
            None if refit else replace(model.posterior, sites=None),
        )
        spec = model.dataset.spec
        return cls(label, spec, model.outcomes, model.covariates, quick, refit, posterior)

    def baselines(self, names: Sequence[str], compare: bool | str) -> list[Self]:
        """Return the models to compare with: for "layers", for "dates", or if true for both."""
        if compare not in (True, False, "layers", "dates"):
            raise InputError(f"compare cannot be {compare!r}. Give True, 'layers' or 'dates'.")
        found = self._without_layers(names) if compare in (True, "layers") else []
        if self.spec.steps and compare in (True, "dates"):
            spec = replace(self.spec, model=self.spec.model.replace(across_dates=False))
            found.append(replace(self, label=STEPS_ALONE, spec=spec, posterior=None))
        return found

    def _without_layers(self, names: Sequence[str]) -> list[Self]:
        """Return these variables each alone, and the mean alone."""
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
        found = estimate_posterior(dataset, self.inference, lambda _, done: on_progress(done))
        return replace(found, sites=None)

    def forecast(
        self, training: Sequence[Layer], places: Mapping[str, Places], on_progress: OnFraction
    ) -> dict[str, Predictive]:
        """Predict new observations of each variable at its places, from the training layers."""
        dataset = Dataset.of_part(self.spec, training, self.covariates, refit=self.refit)
        request = {name: places[name] for name in dataset.names if name in places}
        if self.spec.steps:
            return self._over_time(dataset, request, on_progress)
        if not self.spatial:
            return {name: _regression(dataset, name, at) for name, at in request.items()}
        share = 0.0 if self.posterior else _FITTING
        posterior = self.posterior or estimate_posterior(
            dataset, self.inference, lambda _, done: on_progress(share * done)
        )
        predictor = Predictor(dataset, posterior, self.inference.threads)
        [tile] = predictor.tiles([request], 1, part_of(on_progress, share, 1 - share))
        return tile.quantities

    def _over_time(
        self, dataset: Dataset, request: Mapping[str, Places], on_progress: OnFraction
    ) -> dict[str, Predictive]:
        """Do the same for dated places. Each step's coefficients are always estimated again."""
        known = TimeEstimates.from_arrays(self.posterior.over_time) if self.posterior else None
        monitor = FractionMonitor(lambda _, done: on_progress(_FITTING * done))
        posterior = infer_over_time(dataset, self.inference, monitor, known=known)
        times = np.concatenate([np.asarray(own.times) for own in request.values()])
        models = StepModels.of(dataset, posterior, self.inference.threads).including(times)
        if not self.spatial:
            return {name: _by_step(models, name, at) for name, at in request.items()}
        predictor = DatedPredictor(dataset, posterior, self.inference.threads, models=models)
        pieces = [
            (name, np.arange(len(places))[span])
            for name, places in request.items()
            for span in predictor.spans(places, 1)
        ]
        asked = ({name: request[name].take(rows)} for name, rows in pieces)
        tiles = predictor.tiles(asked, len(pieces), part_of(on_progress, _FITTING, 1 - _FITTING))
        parts: dict[str, list[Predictive]] = {}
        for (name, rows), tile in zip(pieces, tiles, strict=True):
            own = tile.quantities[name]
            parts.setdefault(name, []).append(own._replace(where=rows[own.where]))
        joined = {name: Predictive.join(own) for name, own in parts.items()}
        return {name: own.take(np.argsort(own.where)) for name, own in joined.items()}


def _regression(dataset: Dataset, name: str, places: Places) -> Predictive:
    """Predict by the mean and the likelihood alone, under the model's prior for β."""
    index, quantity = dataset.names.index(name), quantities(dataset.spec)[name]
    rows, where, added = dataset.targets_at(index, dataset.locate(places))
    own = dataset.take(np.flatnonzero(dataset.variable == index))
    sites, noise = own.sites, 1.0  # y is scaled so that least squares leaves a variance of one
    if not own.is_gaussian.all():
        sites, noise = _without_field(own, quantity.likelihood.has_noise)
    weighted = own.rows.design.T / (sites.variance + sites.nugget_weight * noise)
    covariance = np.linalg.inv(weighted @ own.rows.design + np.eye(len(weighted)))
    mean = rows.design @ covariance @ (weighted @ sites.value)
    variance = added + ((rows.design @ covariance) * rows.design).sum(axis=1)
    found = Predictive.of(quantity, rows, mean, variance, noise)
    return found._replace(where=where, exposure=quantity.exposure_at(places)[where])


def _by_step(models: StepModels, name: str, places: Places) -> Predictive:
    """Do the same with each step's own coefficients."""
    dataset, quantity = models.dataset, quantities(models.dataset.spec)[name]
    rows, where, added = dataset.targets_at(quantity.outcome, dataset.locate(places))
    mean, variance, noise = models.without_field(rows, np.asarray(places.times)[where])
    found = Predictive.of(quantity, rows, mean, variance + added, noise)
    return found._replace(where=where, exposure=quantity.exposure_at(places)[where])


def _without_field(dataset: Dataset, has_noise: bool) -> tuple[Sites, float]:
    """Return the sites of a regression with no field, and the most likely noise."""
    propagation = Propagation(Solver(build_tree(dataset, TreeDesign(knots=1))))
    nothing = np.zeros((1, *[len(dataset.spec.processes)] * 2))

    def loss(log_noise: float) -> float:
        noise = np.full(len(dataset.outcomes), np.exp(log_noise) * has_noise)
        evidence = propagation.run(Table.of(nothing, nothing, noise), FOR_VALUE)
        return -evidence.marginal.log_likelihood

    best = minimize_scalar(loss, bounds=(-8, 4), options={"xatol": 0.05}).x if has_noise else 0.0
    loss(best)
    return propagation.sites, float(np.exp(best) * has_noise)
