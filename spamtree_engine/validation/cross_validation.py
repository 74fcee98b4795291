"""Observations are held out in rounds, and each model predicts them from the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import labelled
from spamtree_engine.errors import InputError
from spamtree_engine.fitted import FittedModel, Thresholds
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.loading import Readable
from spamtree_engine.model.checks import FEWEST_OBSERVATIONS, check_names
from spamtree_engine.model.covariate import by_name
from spamtree_engine.parallel import site_at
from spamtree_engine.parallel.site import Follow, Site
from spamtree_engine.prediction import extrapolation
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.statistics import requested
from spamtree_engine.progress import OnFraction, OnProgress, OnStage, timed
from spamtree_engine.validation.candidates import (
    LABELS,
    THIS_RUN,
    Candidate,
)
from spamtree_engine.validation.holdout import HoldOut, Split
from spamtree_engine.validation.result import Validation
from spamtree_engine.validation.scores import pointwise
from spamtree_engine.validation.targets import OwnTable, Scored, held_out

_MOST_SCORED = 100_000  # values of a variable, over all rounds
_FEW = 30
_REFITTED = (
    "The parameters were estimated again without them, by the quick method, so the predictions owe"
    " nothing to the held-out values."
)
_AS_FITTED = "They were predicted by the model as it was fitted."
_KEPT = (
    "The parameters were not estimated again: they come from a fit to all the data, which can"
    " flatter the scores, above all those of a sparse variable."
)


def validate(
    model: FittedModel,
    hold_out: HoldOut | None = None,
    *,
    at: "Readable | None" = None,
    refit: bool = True,
    compare: bool | str = False,
    against: Mapping[str, FittedModel] | None = None,
    above: Thresholds = None,
    on_progress: OnProgress | None = None,
) -> Validation:
    """Predict held-out observations from the rest, and score the predictions.

    at: a table of further observations to score instead, as a file or an object. Its columns have
        the variables' names. Nothing is then held out or fitted again.
    refit: estimate the same model's parameters again without them; otherwise use its own.
    compare: also score each variable alone, and the covariates alone, which "layers" asks for;
        and in a fit over time each step alone, which "dates" does.
    against: other models by their labels, to be scored without the same places.
    above: for some variables, a threshold whose chance of being exceeded is scored. It is 0 unless
        given for presences, counts and amounts with zeros.
    """
    others = {} if against is None else against
    is_labelled = isinstance(others, Mapping) and not LABELS & {*others}
    if not (is_labelled and all(isinstance(x, FittedModel) for x in (model, *others.values()))):
        raise InputError(
            "A validation takes a FittedModel, and `against` takes others by labels of their own,"
            " as in against={'smooth': other}. For a run, give its attribute `fitted`."
        )
    hold_out, thresholds = hold_out or HoldOut(), _thresholds(model, above)
    table = _own_table(model, hold_out, at)
    refit = refit and table is None
    models = [Candidate.of(x, own, refit=refit) for x, own in {THIS_RUN: model, **others}.items()]
    with site_at(model.scheduler) as site:
        found = _validate(models, hold_out, table, thresholds, compare, timed(on_progress), site)
    if table:
        return replace(found, notes=[*table.notes, *found.notes])
    counts = extrapolation.count_on_default_map(model.dataset, [*model.outcomes, *model.covariates])
    untested = [
        warning(f"{finding} These scores do not hold there, since nothing there can be held out.")
        for finding in extrapolation.findings(counts, "the default map")
    ]
    return replace(found, notes=[*found.notes, *untested])


def _own_table(model: FittedModel, hold_out: HoldOut, at: "Readable | None") -> OwnTable | None:
    if at is None and hold_out.kind != "table":
        return None
    if hold_out.kind not in ("table", "random"):
        raise InputError("A test table takes the place of a hold-out. Give one or the other.")
    if at is None and not hold_out.table:
        raise InputError("There is no test table yet. Give a file of further observations.")
    check_names("A hold-out", hold_out.variables, "an outcome", model.dataset.names)
    return OwnTable.read(str(hold_out.table) if at is None else at, model, hold_out.variables)


def _thresholds(model: FittedModel, above: Thresholds) -> dict[str, float]:
    found = {x.name: 0.0 for x in model.dataset.outcomes if x.likelihood.has_ties and x.least == 0}
    for name, statistics in requested(model.dataset.names, above=above).items():
        if len(values := [value for kind, value in statistics if kind == "above"]) > 1:
            raise InputError(f"A validation scores one threshold of '{name}' at a time. Give one.")
        found |= dict(zip([name], values, strict=False))
    return found


def _validate(
    runs: Sequence[Candidate],
    hold_out: HoldOut,
    table: OwnTable | None,
    thresholds: Mapping[str, float],
    compare: bool | str,
    report: OnStage,
    site: Site,
) -> Validation:
    """Score models on the observations of the first."""
    first, refit, domain = runs[0], runs[0].refit, runs[0].spec.domain
    notes = [note for other in runs[1:] for note in _differences(first, other)]
    rng = np.random.default_rng(hold_out.seed)
    hold_out, split, targets = _divided(runs, hold_out, table, rng)
    rounds = range(len(targets))
    counts = {
        name: sum(len(own[name][0]) for own in targets if name in own)
        for name in by_name(first.outcomes)
        if name in hold_out.variables
    }
    if not any(counts.values()):
        raise InputError(
            "The hold-out takes no observation of this run. Choose a larger share, smaller blocks"
            " or another box."
        )
    names = [name for name, count in counts.items() if count]
    candidates = [*runs, *first.baselines(names, compare or False)]
    jobs = [
        (number, i)
        for number, (i, candidate) in product(rounds, enumerate(candidates))
        if targets[number].keys() & by_name(candidate.outcomes)
    ]
    for number, i in jobs:
        _check_remainder(candidates[i], split, number)

    unfitted = [i for i, c in enumerate(candidates) if not (refit or c.posterior) and c.spatial]
    stages = [(candidates[i], "Fitting") for i in unfitted]
    stages += [(candidates[i], f"Round {number + 1} of {len(rounds)}") for number, i in jobs]
    follow, tables = _follower(stages, report), []
    fitted = site.map(_fit, candidates, unfitted, follow)
    for i, posterior in zip(unfitted, list(fitted), strict=True):
        candidates[i] = replace(candidates[i], posterior=posterior)
    work = _Rounds(candidates, split, [{k: at for k, (at, _) in own.items()} for own in targets])
    found = site.map(_Rounds.forecast, work, jobs, lambda n, done: follow(len(unfitted) + n, done))
    for (number, i), forecasts in zip(jobs, found, strict=True):
        candidate, asked, places = candidates[i], targets[number], work.places[number]
        for name, forecast in forecasts.items():
            at, observed = places[name].take(forecast.where), asked[name][1].take(forecast.where)
            columns: dict[str, Any] = {
                "variable": name,
                "model": candidate.label,
                "round": number + 1,
            }
            columns |= dict(zip(at.labels, (at.x, at.y), strict=True))
            if at.times is not None:
                columns["time"] = labelled(
                    at.times, first.spec.steps.unit if first.spec.steps else ""
                )
            # Another run may have no exposure, and then its forecast is of the value as it stands.
            observed = observed._replace(exposure=forecast.exposure)
            columns |= pointwise(forecast, observed, thresholds.get(name), rng)
            tables.append(pd.DataFrame(columns, forecast.where))

    points = _in_common(pd.concat(tables), names)
    scored = points[points["model"] == first.label]["variable"].value_counts()
    notes += [x for name, n in counts.items() for x in _caveats(name, n, scored.get(name, 0))]
    units = {layer.name: layer.units for layer in reversed(first.outcomes)}
    how = _AS_FITTED if table else _REFITTED if refit else _KEPT
    description = f"{hold_out.describe(domain.unit)} {how}"
    if "censoring" in points:
        notes.append("Censored values count in the coverage and the log score, and in no other.")
    thresholds = {name: value for name, value in thresholds.items() if name in names}
    return Validation(hold_out, refit, description, points, units, notes, thresholds)


def _divided(
    runs: Sequence[Candidate], hold_out: HoldOut, table: OwnTable | None, rng: np.random.Generator
) -> tuple[HoldOut, Split, list[Scored]]:
    """Return the hold-out with its choices made, its split, and what is scored in each round."""
    if table:
        names = list(by_name(table.layers))
        hold_out = hold_out.replace(kind="table", table=table.label, variables=names, rounds=1)
        return hold_out, Split({}), [table.targets(_MOST_SCORED, rng)]
    first, layers = runs[0], [layer for run in runs for layer in run.outcomes]
    domain, model = first.spec.domain, first.spec.model
    hold_out = hold_out.resolve(layers, domain, sum(layer.count for layer in first.outcomes))
    split, rounds = Split.of(hold_out, layers, domain), hold_out.rounds or 1
    most = _MOST_SCORED // rounds
    targets = [held_out(first.outcomes, model, split, n, most, rng) for n in range(rounds)]
    return hold_out, split, targets


def _fit(candidates: Sequence[Candidate], i: int, on_progress: OnFraction) -> Posterior:
    return candidates[i].fit(on_progress)


@dataclass(frozen=True, eq=False)
class _Rounds:
    """This is all that a machine needs for any round, with each round's places to predict."""

    candidates: Sequence[Candidate]
    split: Split
    places: Sequence[Mapping[str, Places]]

    def forecast(self, job: tuple[int, int], on_progress: OnFraction) -> dict[str, Predictive]:
        number, candidate = job[0], self.candidates[job[1]]
        training = [_without(layer, self.split, number) for layer in candidate.outcomes]
        return candidate.forecast(
            [x for x in training if x.count], self.places[number], on_progress
        )


def _differences(first: Candidate, other: Candidate) -> Iterator[str]:
    """Yield notes on a model that is to stand beside the first."""
    mine, theirs = by_name(first.outcomes), by_name(other.outcomes)
    located = {run.outcomes[0].crs is not None for run in (first, other)}
    if not mine.keys() & theirs.keys() or len(located) > 1:
        raise InputError(
            f"The run {other.label} has no variable in common with this one, or not in a like"
            f" coordinate system. Choose a run that maps one of: {', '.join(mine)}."
        )
    if len({run.spec.steps.unit if run.spec.steps else None for run in (first, other)}) > 1:
        raise InputError(
            f"The run {other.label} does not have steps in time like this one's. Choose one that"
            " was fitted over the same axis."
        )
    for name in (name for name in mine if name in theirs):
        here, there = (
            np.sort(np.concatenate([layer.observations()[1] for layer in own[name]]))
            for own in (mine, theirs)
        )
        if not np.array_equal(here, there):
            yield f"The run {other.label} has other data of '{name}'. It is scored on this run's."


def _check_remainder(candidate: Candidate, split: Split, number: int) -> None:
    for name, layers in by_name(candidate.outcomes).items():
        left = sum(int((~split.held(layer, number)).sum()) for layer in layers)
        if left < FEWEST_OBSERVATIONS:
            raise InputError(
                f"The hold-out leaves {left} observation(s) of '{name}', too few to predict from."
                " Hold out less, or only other variables."
            )


def _without(layer: Layer, split: Split, number: int) -> Layer:
    values = layer.values.astype(float)
    valid = np.isfinite(values)
    values[valid] = np.where(split.held(layer, number), np.nan, values[valid])
    return replace(layer, values=values)


def _follower(stages: Sequence[tuple[Candidate, str]], report: OnStage) -> Follow:
    """Return a callback that turns the progress of a stage into that of the whole."""
    work = np.array([1 + c.spatial * (5000 + sum(x.count for x in c.outcomes)) for c, _ in stages])
    shares = work / work.sum()

    def follow(number: int, done: float) -> None:
        candidate, stage = stages[number]
        report(f"{stage}: {candidate.label}", float(shares[:number].sum() + shares[number] * done))

    return follow


def _in_common(points: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return the rows of the observations that every model of their variable could predict."""
    models = points.groupby("variable")["model"].transform("nunique")
    having = points.groupby(["variable", "round", points.index])["model"].transform("size")
    points = points[having.to_numpy() == models.to_numpy()]
    if points.empty:
        raise InputError(
            "A covariate is unknown at every held-out observation, so none can be predicted."
            " Hold out others."
        )
    return pd.concat([points[points["variable"] == name] for name in names], ignore_index=True)


def _caveats(name: str, asked: int, scored: int) -> Iterator[str]:
    if not asked:
        yield f"No observation of '{name}' was held out."
    elif scored < asked:
        yield f"{asked - scored:,} held-out values of '{name}' lack a covariate, so are not scored."
    if 0 < scored < _FEW:
        yield (
            f"Only {scored} values of '{name}' are scored, so chance has a large part in its"
            " scores. Use more rounds, or hold out more."
        )
    if asked > 0.99 * _MOST_SCORED:
        yield f"'{name}' is scored on a random {asked:,} of its held-out values."
