"""Choosing an outcome's scales, and the regressors that its observations can tell apart."""

from collections.abc import Sequence

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.model import checks, transforms
from spamtree_engine.model.observed import Observed, blocks
from spamtree_engine.model.outcome import Classes, Outcome
from spamtree_engine.model.regressors import Regressors
from spamtree_engine.model.settings import Model
from spamtree_engine.model.surroundings import CONTRASTS, is_dense_grid

_LEAST_FREEDOM = 5  # for least squares to say anything
# The share of a covariate's variance that those before it leave: for a copy, and a near copy.
_REDUNDANT, _ENTANGLED = 1e-4, 0.02
_SLIVER = 0.02  # the width of a set of places over its length


def standardise(
    observed: Observed, regressors: Regressors, model: Model, notes: list[str], *, prune: bool
) -> tuple[Outcome, Floats]:
    """Describe one outcome, and give its y.

    prune: leave out a covariate that is a combination of others.
    """
    name, raw = observed.layers[0].name, observed.values
    checks.check_values(observed.layers, raw)
    transform = transforms.settle(model.transforms.get(name), name, raw)
    with np.errstate(all="ignore"):
        values = transform.forward(raw)
    checks.check_domain(observed.layers, raw, values, transform)

    means, covariance = _moments(observed, regressors, values)
    sds = np.sqrt(covariance.diagonal().clip(0))
    centres, scales = np.r_[0.0, means[1:-1]], np.r_[1.0, sds[1:-1]]
    size = np.abs(centres)
    size[1 : regressors.first_covariate] = 1e4 * regressors.frame.diameter
    uses = scales > 1e-10 * size
    if prune and regressors.trend:
        axes = slice(1, regressors.first_covariate)
        uses[axes] &= _trend_axes(name, len(raw), covariance[axes, axes], notes)
    for covariate, span in regressors.spans.items():
        if covariate not in observed.covariates:
            uses[span] = False
        elif not uses[span].any():
            notes.append(
                f"'{covariate}' is the same at every observation of '{name}', so it is not used"
                " for that variable."
            )
        elif covariate in regressors.classes:
            commonest = span.start + int(np.argmax(centres[span]))
            uses[commonest] = False
            notes.append(
                f"For '{name}', the effect of each class is measured from the commonest,"
                f" {regressors.names[commonest]}."
            )
    scales = np.where(uses, scales, 1.0)
    correlation = covariance / np.outer(*[np.r_[scales, sds[-1]]] * 2)
    telling, uses[regressors.first_contrast :] = uses.copy(), False
    freedom = len(raw) - int(uses.sum())
    if prune and freedom >= _LEAST_FREEDOM:
        uses = _distinct(name, uses, correlation, regressors, notes)
    if any(map(is_dense_grid, observed.layers)):
        uses[regressors.first_contrast :] = _contrasts(uses, telling * scales, regressors)
    freedom = len(raw) - int(uses.sum())

    slopes, columns = np.zeros(len(uses)), np.flatnonzero(uses)[1:]
    slopes[columns], left = _regress(correlation, columns.tolist(), -1)
    unexplained = 1.0
    if freedom >= _LEAST_FREEDOM:
        unexplained = max(float(np.sqrt(left * (len(raw) - 1) / freedom)), 0.01)
    scale = float(sds[-1] * np.sqrt(len(raw) / (len(raw) - 1)) * unexplained)
    classes = {}
    for covariate, span in regressors.spans.items():
        if covariate in regressors.classes and uses[span].any():
            seen = centres[span] > 0.5 / len(raw)
            spread = float((slopes / scales)[span][seen].std(ddof=1)) / model.priors.coefficient_sd
            classes[covariate] = Classes(span, seen, spread)
    outcome = Outcome(
        name=name,
        units=next((layer.units for layer in observed.layers if layer.units), ""),
        least=float(raw.min()),
        transform=transform,
        centre=float(means[-1]),
        scale=scale,
        uses=uses,
        regressor_centre=centres,
        regressor_scale=scales,
        coefficient_sd=model.priors.coefficient_sd / unexplained,
        classes=classes,
    )
    return outcome, (values - outcome.centre) / scale


def _contrasts(uses: Bools, sds: Floats, regressors: Regressors) -> Bools:
    """Those of the covariates in use, unless they are next to nothing beside the covariate."""
    own = [regressors.spans[each.covariate.name].start for each in regressors.surroundings]
    columns = np.repeat(own, len(CONTRASTS)).astype(int)
    return uses[columns] & (sds[regressors.first_contrast :] > _REDUNDANT * sds[columns])


def _moments(observed: Observed, regressors: Regressors, values: Floats) -> tuple[Floats, Floats]:
    """The means and covariances of the regressors and, last, the values, in one pass."""

    def table(rows: slice) -> Floats:
        columns = regressors.columns(observed.coords[rows], observed.samples[:, rows])
        return np.column_stack([columns, values[rows]])

    pivot = np.r_[0.0, table(slice(1))[0, 1:]]  # keeps the sums small, and the intercept at one
    shifted = (table(rows) - pivot for rows in blocks(len(values)))
    products = np.sum([block.T @ block for block in shifted], axis=0) / len(values)
    return pivot + products[0], products - np.outer(products[0], products[0])


def _trend_axes(name: str, count: int, covariance: Floats, notes: list[str]) -> Bools:
    """Those along which the places are spread. A slope along another would run wild beside them."""
    kept, left = np.zeros(len(covariance), dtype=bool), covariance
    if count < 3 + _LEAST_FREEDOM:
        notes.append(f"'{name}' has only {count} observations, too few for a linear trend.")
        return kept
    while left.diagonal().max() > _SLIVER**2 * covariance.diagonal().max():
        axis = int(left.diagonal().argmax())
        kept[axis], left = True, left - np.outer(left[axis], left[axis]) / left[axis, axis]
    if kept.sum() == 1:
        notes.append(
            f"The observations of '{name}' lie along a line, so it has no trend across that line,"
            " and its maps say little away from it."
        )
    return kept


def _regress(correlation: Floats, on: Sequence[int], column: int) -> tuple[Floats, float]:
    """Least squares among standardised columns: the slopes, and the share of variance left."""
    cross = correlation[on, column]
    slopes = np.linalg.lstsq(correlation[np.ix_(on, on)], cross, rcond=1e-10)[0]
    return slopes.astype(float), max(float(1 - cross @ slopes), 0.0)


def _distinct(
    name: str, uses: Bools, correlation: Floats, regressors: Regressors, notes: list[str]
) -> Bools:
    """The columns in use, less each covariate that those before it determine."""
    uses, names, first = uses.copy(), regressors.names, regressors.first_covariate
    for column in (first + np.flatnonzero(uses[first:])).tolist():
        before = np.flatnonzero(uses[:column])[1:]
        slopes, left = _regress(correlation, before.tolist(), column)
        if left > _ENTANGLED:
            continue
        weighty = before[np.abs(slopes) > 0.1 * np.abs(slopes).max()]
        others = " and ".join(
            dict.fromkeys(f"'{names[i]}'" if i >= first else "the linear trend" for i in weighty)
        )
        if left < _REDUNDANT and column not in regressors.varying_columns:
            uses[column] = False
            notes.append(
                f"'{names[column]}' is collinear with {others} at the observations of '{name}', so"
                " it is not used for that variable."
            )
        else:
            notes.append(
                f"'{names[column]}' is nearly collinear with {others} at the observations of"
                f" '{name}' (R² {1 - left:.3f}). The maps are sound, but the separate slopes are"
                " poorly known; leave one out to read them."
            )
    return uses
