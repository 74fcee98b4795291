"""Before any fit, the data are described by their variograms and beside their covariates.

A variogram is Matheron's estimate, γ_ij(h) = mean of (r_i(s) − r_i(s′))(r_j(s) − r_j(s′)) / 2 over
the pairs of places in a bin. The r are least-squares residuals from the model's mean. Variables
that share too few places get the pseudo cross-variogram (Myers, 1991) of standardised residuals,
the mean of (r_i(s) − r_j(s′))² / 2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from spamtree_engine import loading, markup
from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.diagnostics.pairs import MOST_POINTS, pairs_within
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.parameters import product
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.description import mean_terms
from spamtree_engine.model.observed import measured
from spamtree_engine.model.preparation import prepared
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign

DIRECTIONS = "N–S", "NE–SW", "E–W", "SE–NW"

_BINS, _FEWEST_PAIRS = 15, 10
_FEWEST_SHARED = 20  # places, for a cross-variogram
_PAIRS, _MOST_VALUES = 4_000_000, 20_000
_COLUMNS = ["first", "second", "kind", "direction", "distance", "value", "pairs", "units"]


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """An exploration holds what the data show before a model is fitted.

    variograms: a row for each pair of variables, `direction` and bin of `distance`, with its
        `value` and number of `pairs`. Its `kind` is "variogram", "cross" or "pseudo cross".
    values: for each variable, a column of its values and one of each covariate at those places.
    units: of each variable and covariate, and of "distance".
    scales: the transform of each variable that has one, on which its variograms are.
    """

    variograms: pd.DataFrame
    values: dict[str, pd.DataFrame]
    units: dict[str, str]
    scales: dict[str, str]
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Exploration of {', '.join(self.values)}>"

    def _repr_html_(self) -> str:
        overall = self.variograms[self.variograms["direction"] == "all"]
        return markup.card("Variograms", {}, overall, self.notes)


def explore(
    outcomes: "loading.Inputs",
    covariates: "loading.Inputs" = (),
    *,
    model: Model | None = None,
    reach: float | None = None,
    over: str | None = None,
    step: str | None = None,
) -> Exploration:
    """Describe what `fit` would be given. Over time, only values of one step are paired.

    model: gives the transforms and the mean. With `trend=False` and no covariate, the variograms
        are of the values themselves.
    reach: the longest distance, in km; by default a third of the diagonal of the data.
    """
    if reach is not None and not 0 < reach < np.inf:
        raise InputError(f"The reach cannot be {reach!r}. Give a distance above zero.")
    model = (model or Model()).replace(smoothness=0.5, fixed={})  # which variograms are to suggest
    mapped, explaining = prepared(*loading.roles(outcomes, covariates, over, step), model)
    dataset = Dataset.of_prepared(mapped, explaining, model, TreeDesign())
    rows = _variograms(dataset, reach / dataset.domain.diameter if reach else 1 / 3)
    units = {layer.name: layer.units for layer in reversed([*mapped, *explaining])}
    return Exploration(
        pd.DataFrame(rows, columns=_COLUMNS),
        {name: _values(dataset, own) for name, own in by_name(mapped).items()},
        units | {"distance": dataset.domain.unit},
        {x.name: x.transform.name.partition(":")[0] for x in dataset.outcomes if x.transform.name},
        [
            *(note for x in (*mapped, *explaining) for note in map(warning, x.warnings)),
            *_on_means(dataset),
        ],
    )


def _variograms(dataset: Dataset, reach: float) -> Iterator[tuple]:
    residuals, coords, rng = _residuals(dataset), dataset.coords, np.random.default_rng(0)
    if dataset.step is not None:  # steps are put out of each other's reach
        coords = np.c_[coords, 2 * reach * dataset.step]
    place = np.unique(coords.round(7), axis=0, return_inverse=True)[1].ravel()
    members = [np.flatnonzero(dataset.variable == i) for i in range(len(dataset.outcomes))]
    budget = max(2 * _PAIRS // (len(members) * (len(members) + 1)), 200_000)

    def drawn(rows: Ints) -> Ints:
        return rng.permutation(rows)[:MOST_POINTS]

    for i, j in combinations_with_replacement(range(len(members)), 2):
        a, b = dataset.outcomes[i], dataset.outcomes[j]
        shared, *rows = np.intersect1d(place[members[i]], place[members[j]], return_indices=True)
        partner = np.arange(len(place))  # the row of j at the place of each row of i
        if i != j:
            partner[members[i][rows[0]]] = members[j][rows[1]]
        if i == j or len(shared) >= _FEWEST_SHARED:
            own = drawn(members[i] if i == j else members[i][rows[0]])
            s, t, apart = pairs_within(coords, own, own, reach, budget)
            steps = (residuals[s] - residuals[t]) * (residuals[partner[s]] - residuals[partner[t]])
            halves, units = a.scale * b.scale * steps / 2, product(a.model_units, b.model_units)
            kind = "variogram" if i == j else "cross"
        else:
            s, t, apart = pairs_within(coords, drawn(members[i]), drawn(members[j]), reach, budget)
            first, second = (
                residuals[x] / residuals[members[k]].std() for x, k in ((s, i), (t, j))
            )
            halves, units, kind = (first - second) ** 2 / 2, "", "pseudo cross"
        for numbers in _binned(dataset, coords[t] - coords[s], apart, halves, reach):
            yield a.name, b.name, kind, *numbers, units


def _binned(
    dataset: Dataset, steps: Floats, apart: Floats, halves: Floats, reach: float
) -> Iterator[tuple[str, float, float, int]]:
    """Yield the direction, mean distance, mean value and count of each bin with enough pairs."""
    sector = np.round(np.arctan2(steps[:, 0], steps[:, 1]) / (np.pi / 4)) % 4
    chosen = {"all": np.ones(len(apart), dtype=bool)}
    if dataset.domain.has_compass:
        chosen |= {name: (sector == k) & (apart > 0) for k, name in enumerate(DIRECTIONS)}
    for direction, own in chosen.items():
        bins = np.ceil(apart[own] / reach * _BINS).astype(int)  # the first is for one place
        pairs = np.bincount(bins)
        distances, values = np.bincount(bins, apart[own]), np.bincount(bins, halves[own])
        for k in np.flatnonzero(pairs >= _FEWEST_PAIRS):
            distance = dataset.domain.diameter * distances[k] / pairs[k]
            yield direction, distance, values[k] / pairs[k], pairs[k]


def _residuals(dataset: Dataset) -> Floats:
    """Return y less its least-squares fit: each step's own, where that has values to spare."""
    residuals, design = dataset.y.copy(), dataset.rows.design
    for i, outcome in enumerate(dataset.outcomes):
        is_own = dataset.variable == i
        steps = [] if dataset.step is None else [x[is_own[x]] for x in dataset.rows_by_step]
        for rows in (np.flatnonzero(is_own), *(x for x in steps if len(x) > 5 * outcome.width)):
            x = design[rows, : outcome.width]
            residuals[rows] -= x @ np.linalg.lstsq(x, residuals[rows], rcond=None)[0]
    return residuals


def _values(dataset: Dataset, layers: Sequence[Layer]) -> pd.DataFrame:
    """Return a variable's values for one unit of exposure, or an even sample, with covariates."""
    parts, total, name = [], sum(layer.count for layer in layers), layers[0].name
    wanted = dataset.outcomes[dataset.names.index(name)].covariates
    for layer in layers:
        positions = np.flatnonzero(np.isfinite(layer.values))[:: 1 + total // _MOST_VALUES]
        given, places = measured(layer, positions, dataset.model), layer.places(positions)
        columns = {name: given.value / given.exposure}
        for covariate in (dataset.covariates[x] for x in wanted):
            columns[covariate.name] = covariate.transform.inverse(covariate.sample(places))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _on_means(dataset: Dataset) -> Iterator[str]:
    for outcome in dataset.outcomes:
        if terms := mean_terms(outcome):
            yield f"The variograms of '{outcome.name}' are of what {' and '.join(terms)} leave."
        if outcome.likelihood.has_ties:
            yield f"The variograms of '{outcome.name}' are rough guides, as it is {outcome.kind}."
