"""This module chooses an outcome's scales, and the columns that its data can tell apart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.steps import Steps, grouped
from spamtree_engine.errors import InputError
from spamtree_engine.model import checks
from spamtree_engine.model.damping import damped
from spamtree_engine.model.likelihood import LIKELIHOODS
from spamtree_engine.model.mean.moments import RESPONSE, Moments
from spamtree_engine.model.mean.smooth import Smooth
from spamtree_engine.model.mean.term import MeanTerm
from spamtree_engine.model.mean.terms import TERMS
from spamtree_engine.model.observed import Observed
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.settings import Model
from spamtree_engine.model.transforms import Transform

_LEAST_FREEDOM = 5  # degrees, for least squares to say anything
# The share of a column's variance that those before it leave: for a copy, and for a near copy.
_COLLINEAR, _NEARLY_COLLINEAR = 1e-4, 0.02


def standardise(
    observed: Observed, model: Model, notes: list[str], steps: Steps | None = None
) -> Outcome:
    """Choose the terms of one variable's mean, and the scales of the variable and its columns."""
    transform, values = _transformed(observed, model, steps)
    order = [None, *observed.at.values]
    terms = [term for kind in TERMS.values() for term in kind.propose(observed, model, notes)]
    terms.sort(key=lambda term: (term.auxiliary, order.index(term.covariate)))
    moments = Moments.of(terms, observed.at, values)
    used = _select(observed.name, terms, moments, model, notes)
    return _scaled(observed, transform, moments, used, model)


def restandardise(
    outcome: Outcome, observed: Observed, model: Model, steps: Steps | None
) -> Outcome:
    """Estimate the scales again from a part of the data, and keep every other choice."""
    transform, values = _transformed(observed, model, steps)
    moments = Moments.of([term.restricted(observed) for term in outcome.terms], observed.at, values)
    used = [
        i for i in _varying(moments) if moments.columns[i].name in moments.columns[i].term.scaling
    ]
    found = _scaled(observed, transform, moments, used, model)
    estimated = "least", "transform", "centre", "scale", "terms", "coefficient_sd", "limits"
    return replace(outcome, **{name: getattr(found, name) for name in estimated})


def _transformed(observed: Observed, model: Model, steps: Steps | None) -> tuple[Transform, Floats]:
    """Return the variable's transform, and its values on that scale, or rough ones to stand in.

    Each step has a level of its own, which is taken out so that the scale is that of one map.
    """
    kind, given = model.likelihoods.get(observed.name, "gaussian"), observed.measurements(model)
    likelihood = LIKELIHOODS[kind]()
    for wrong, wanted in likelihood.problems(given):
        checks.check_kind(observed, wrong, wanted, kind)
    checks.check_values(observed.layers, given)
    step = None if steps is None or observed.at.times is None else steps.index(observed.at.times)
    groups = [] if step is None else grouped(step, step.max() + 1)
    requested = model.transforms.get(observed.name)
    transform = likelihood.transform_by_step(requested, observed.name, given, groups)
    data = likelihood.prepared(given, transform)
    checks.check_domain(observed.layers, given.value, data.value, transform)
    values = likelihood.start(data).value
    if step is None:
        return transform, values
    within = values - (np.bincount(step, values) / np.bincount(step).clip(1))[step]
    if not within.std() > 1e-9 * values.std():
        raise InputError(
            f"{checks.describe(observed.layers)} is the same everywhere at each step, so there is"
            " nothing to map. Leave it out."
        )
    return transform, values.mean() + within


def _scaled(
    observed: Observed, transform: Transform, moments: Moments, used: Sequence[int], model: Model
) -> Outcome:
    """Scale the variable so that least squares on the columns leaves a variance of one.

    Counts show little of their field's variance, so their scale is at least one unit of the link.
    """
    count, prior_sd = moments.count, model.priors.coefficient_sd
    slopes, left = moments.regress(RESPONSE, used)
    freedom, unexplained = count - 1 - len(used), 1.0
    if freedom >= _LEAST_FREEDOM:
        unexplained = max(float(np.sqrt(left * (count - 1) / freedom)), 0.01)
    kind = model.likelihoods.get(observed.name, "gaussian")
    sd = float(moments.sds[RESPONSE] * np.sqrt(count / (count - 1)))
    if LIKELIHOODS[kind].link:
        sd, unexplained = max(sd * unexplained, 1.0), 1.0
    outcome = Outcome(
        name=observed.name,
        units=next((layer.units for layer in observed.layers if layer.units), ""),
        least=float(observed.values.min()),
        transform=transform,
        centre=float(moments.means[RESPONSE]),
        scale=sd * unexplained,
        covariates=list(observed.at.values),
        terms=[
            term.penalised(moments, used, prior_sd * sd) if isinstance(term, Smooth) else term
            for term in moments.scaled_terms(used, slopes / prior_sd)
        ],
        coefficient_sd=prior_sd / unexplained,
        kind=kind,
    )
    return damped(outcome, observed, moments, used, model) if model.damping else outcome


def _varying(moments: Moments) -> list[int]:
    """Return the columns that are not constant, but for rounding."""
    return [
        i
        for i, (term, _) in enumerate(moments.columns)
        if moments.sds[i] > max(term.resolution, 1e-10 * abs(moments.means[i]))
    ]


def _select(
    name: str, terms: Sequence[MeanTerm], moments: Moments, model: Model, notes: list[str]
) -> list[int]:
    """Return the columns to use: those that vary, less any that the ones before it determine."""
    varying, term_of = _varying(moments), [column.term for column in moments.columns]
    main = [i for i in varying if not term_of[i].auxiliary]
    constant = {term.covariate: 0 for term in terms}.keys() - {term_of[i].covariate for i in main}
    notes += [
        f"'{covariate}' is the same at every observation of '{name}', so it is not used for that"
        " variable."
        for covariate in sorted(filter(None, constant))
    ]
    checked, used = moments.count - 1 - len(main) >= _LEAST_FREEDOM, list[int]()
    for i in main:
        if not (
            checked and term_of[i].covariate and _is_redundant(i, used, name, moments, model, notes)
        ):
            used.append(i)
    in_use = {None, *(term_of[i].covariate for i in used)}
    return used + [i for i in varying if term_of[i].auxiliary and term_of[i].covariate in in_use]


def _is_redundant(
    column: int, before: list[int], name: str, moments: Moments, model: Model, notes: list[str]
) -> bool:
    """Tell whether earlier columns determine this one, and make a note if they nearly do."""
    slopes, left = moments.regress(column, before)
    if left > _NEARLY_COLLINEAR:
        return False
    label, weights = moments.columns[column].name, np.abs(slopes)
    weighty = (moments.columns[i] for i in np.compress(weights > 0.1 * weights.max(), before))
    others = " and ".join(
        dict.fromkeys(f"'{own}'" if term.covariate else term.description for term, own in weighty)
    )
    if left < _COLLINEAR and label not in model.varying:
        notes.append(
            f"'{label}' is collinear with {others} at the observations of '{name}', so it is not"
            " used for that variable."
        )
        return True
    notes.append(
        f"'{label}' is nearly collinear with {others} at the observations of '{name}' (R²"
        f" {1 - left:.3f}). The separate slopes are poorly known, and so is the map wherever the"
        " two part ways. Leave one out to read the other."
    )
    return False
