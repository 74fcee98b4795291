"""This module computes the mean of each variable over polygons, with its uncertainty."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.prediction import notes
from spamtree_engine.prediction.draws import PREDICTING, batches, check_request
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.predictor import Estimates, Prediction, Predictor
from spamtree_engine.prediction.statistics import MEAN, PERSISTENT, Statistic
from spamtree_engine.prediction.support import Support
from spamtree_engine.progress import OnFraction, part_of

COVERED = Statistic("covered")

_DRAWN_ROWS = 60_000


def points_per_polygon(polygons: int) -> int:
    """Return the fewest points that may stand for each of so many polygons."""
    return int(np.clip(200_000 // polygons, 4, 100))


def area_means(
    predictor: Predictor,
    support: Support,
    wanted: Mapping[str, Sequence[Statistic]],
    count: int,
    seed: int,
    on_progress: OnFraction | None,
    *,
    share: float = 1.0,
) -> Prediction:
    """Average over polygons: the mean is the map's, and the spread is from joint draws.

    A polygon with many points is drawn at an even sample of them, which errs toward a wider
    interval. Noise averages out over an area, but still raises the mean of a skewed variable.

    After the outcomes comes, for each threshold, the share of a polygon in which the expected value
    is above it.

    share: of the usual number of points that are drawn.
    """
    check_request(count, seed)
    dataset, polygons = predictor.dataset, int(support.polygon[-1]) + 1
    most = int(share * _DRAWN_ROWS) // (polygons * len(dataset.outcomes))
    most, size = max(most, points_per_polygon(polygons)), predictor.tile_size(len(dataset.outcomes))
    spans = [slice(start, start + size) for start in range(0, len(support.places), size)]
    known = _known(dataset, support.places, spans)
    drawn = [_thin(support, own, most) for own in known]
    report = part_of(on_progress, 0, PREDICTING)
    maps, margins, remarks = _predicted(predictor, support.places, spans, drawn, report)
    averages = [_average(support, own) for own in drawn]

    draws = np.empty((len(dataset.outcomes), polygons, count))
    thresholds = [[x for x in wanted[name] if x.kind == "above"] for name in dataset.names]
    above = [np.empty((len(own), polygons, count)) for own in thresholds]
    rng, report = np.random.default_rng(seed), part_of(on_progress, PREDICTING, 1 - PREDICTING)
    components = predictor.components_at(support.places, Rows.join([x.rows for x in margins]))
    for numbers, parts in batches(components, margins, count, rng, report):
        for i, quantity in enumerate(margin.quantity for margin in margins):
            expected = quantity.likelihood.expected(quantity.transform, *parts[i])
            draws[i][:, numbers] = averages[i] @ expected
            for shares, threshold in zip(above[i], thresholds[i], strict=True):
                shares[:, numbers] = averages[i] @ (expected > threshold.value)

    fields, exceeding = [], []
    for i, outcome in enumerate(dataset.outcomes):
        ground = np.bincount(support.polygon[known[i]], support.weight[known[i]], polygons)
        covered = ground / np.bincount(support.polygon, support.weight).clip(1e-300)
        mean = np.where(ground > 0, _average(support, known[i]) @ maps[i, known[i]], np.nan)
        shifted = draws[i] + (mean - averages[i] @ maps[i, drawn[i]])[:, None]
        own = shifted.clip(outcome.transform.low, outcome.transform.high)
        statistics = {each: _of_draws(own, each, mean) for each in wanted[outcome.name]}
        if PERSISTENT in statistics:
            statistics[PERSISTENT] = averages[i] @ margins[i].persistent
        fields.append(Estimates(outcome.name, outcome.units, statistics | {COVERED: covered}))
        for shares, threshold in zip(above[i], thresholds[i], strict=True):
            shares[ground == 0] = np.nan
            found = {x: _of_draws(shares, x, shares.mean(axis=1)) for x in statistics}
            name = f"{outcome.name}_area_{threshold.suffix}"
            exceeding.append(Estimates(name, "", found | {COVERED: covered}))
    worded = notes.worded(remarks, len(support.places), "the polygons' area")
    return Prediction(fields + exceeding, worded)


def _known(dataset: Dataset, places: Places, spans: Sequence[slice]) -> list[Ints]:
    """Return for each outcome the places at which it can be predicted."""
    found: list[list[Ints]] = [[] for _ in dataset.outcomes]
    for span in spans:
        at = dataset.locate(places.take(span))
        for i, own in enumerate(found):
            own.append(span.start + dataset.rows_at(i, at)[1])
    return [np.concatenate(own) for own in found]


def _predicted(
    predictor: Predictor,
    places: Places,
    spans: Sequence[slice],
    drawn: Sequence[Ints],
    on_progress: OnFraction | None,
) -> tuple[Floats, list[Predictive], notes.Remarks]:
    """Return each outcome's mean at every place, its distribution at those drawn, and remarks."""
    names, remarks = predictor.dataset.names, notes.Remarks()
    maps, kept = np.full((len(names), len(places)), np.nan), [list[Predictive]() for _ in names]
    requests = (dict.fromkeys(names, places.take(span)) for span in spans)
    for span, tile in zip(spans, predictor.tiles(requests, len(spans), on_progress), strict=True):
        remarks += tile.remarks
        for i, part in enumerate(tile.quantities.values()):
            part = part._replace(where=span.start + part.where)
            maps[i, part.where] = predictor.summarise(part, [MEAN], noise=True)[0]
            kept[i].append(part.take(np.flatnonzero(np.isin(part.where, drawn[i]))))
    return maps, [Predictive.join(parts) for parts in kept], remarks


def _thin(support: Support, points: Ints, most: int) -> Ints:
    """Keep at most so many of each polygon's points, evenly spaced in a k-d tree's order."""
    kept = []
    for own in np.split(points, 1 + np.flatnonzero(np.diff(support.polygon[points]))):
        if len(own) > most:
            order = KDTree(np.c_[support.places.x[own], support.places.y[own]], leafsize=1).indices
            own = own[order[(2 * np.arange(most) + 1) * len(own) // (2 * most)]]
        kept.append(own)
    return np.sort(np.concatenate(kept))


def _average(support: Support, points: Ints) -> sparse.csr_array:
    """Return the (polygons, points) matrix of weights, whose rows sum to one or are empty."""
    polygon, weight = support.polygon[points], support.weight[points]
    shares = weight / np.bincount(polygon, weight)[polygon].clip(1e-300)
    shape = support.polygon[-1] + 1, len(points)
    return sparse.csr_array((shares, (polygon, np.arange(len(points)))), shape)


def _of_draws(draws: Floats, statistic: Statistic, mean: Floats) -> Floats:
    match statistic.kind:
        case "sd":
            return np.sqrt(np.mean((draws - mean[:, None]) ** 2, axis=1))
        case "quantile":
            return np.quantile(draws, statistic.value, axis=1)
        case "above":
            return np.where(np.isnan(mean), np.nan, (draws > statistic.value).mean(axis=1))
    return mean
