"""A network design names the best places for new stations, and the stations missed least.

The criterion is the mean variance of one variable's field over the map, on the scale on which it is
modelled. It is taken on a lattice of the map's cells. Dense kriging gives the correlations between
their errors, and the maps themselves give the sds, so that all which widens those counts here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spamtree_engine import markup
from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.data.suspect import entries
from spamtree_engine.errors import InputError
from spamtree_engine.inference.propagation import with_sites
from spamtree_engine.model.checks import check_names
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.network.kriging import DenseKriging, Groups
from spamtree_engine.network.selection import best_places, least_missed
from spamtree_engine.prediction import extrapolation
from spamtree_engine.prediction.mask import Mask
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.prediction.targets import checked_cells

MOST_STATIONS = 200
_LATTICE, _CANDIDATES = 2000, 1000  # cells: for the map, and for polygons to choose within
_LOOKED_AT = 1_000_000  # cells of a map, among which those are found
_ENTRIES = 2e8  # of covariances, over all the draws
_LEAST_MISSED = 10  # stations, unless more places are asked for


@dataclass(frozen=True, eq=False, repr=False)
class NetworkDesign:
    """Gains and losses are shares of the map's mean variance as it is now.

    places: best first, with lon and lat (or x and y), `gain` beside those above, and `total_gain`.
    least_missed: stations in the order in which to close them, with their file, line, x and y,
        `loss` beside those above, and `total_loss`.
    lattice: the cells at which the variance was taken.
    remaining: at each of those, the sd of a new observation afterwards, over what it is now.
    time: of a fit over time, the step whose data were judged.
    """

    variable: str
    places: pd.DataFrame
    least_missed: pd.DataFrame
    lattice: Places
    remaining: Floats
    time: str
    notes: list[str]

    @property
    def finding(self) -> str:
        count, gain = len(self.places), self.places["total_gain"].iloc[-1]
        stations = "1 new station" if count == 1 else f"{count} new stations"
        return f"{stations} would cut the mean variance of '{self.variable}' by {gain:.1%}."

    def __repr__(self) -> str:
        table = self.places.to_string(index=False, float_format="{:.6g}".format)
        return "\n".join([self.finding, table, *self.notes])

    def _repr_html_(self) -> str:
        return markup.card(self.finding, {}, self.places, self.notes)


class _Cells(NamedTuple):
    """These are the lattice, and after it any other candidates, from `first` on."""

    places: Places
    mapped: int
    first: int


def design_network(
    predictor: Predictor,
    outcomes: Sequence[Layer],
    grid: Grid,
    count: int,
    name: str | None,
    mask: Mask | None,
    within: Mask | None,
) -> NetworkDesign:
    """Choose `count` cells of a grid for stations that measure one variable."""
    if not (isinstance(count, int | np.integer) and 1 <= count <= MOST_STATIONS):
        raise InputError(f"The count cannot be {count!r}. Give one from 1 to {MOST_STATIONS}.")
    dataset, posterior = predictor.dataset, predictor.posterior
    name = name or _sparsest(dataset, outcomes)
    check_names("A new station", [name], "an outcome", dataset.names)
    index, step = dataset.names.index(name), None
    if dataset.step is not None:
        step = int(np.bincount(dataset.step[dataset.variable == index]).argmax())
    cells = _cells(dataset, outcomes, grid, index, step, mask or Mask(), within)
    if count > len(cells.places) - cells.first:
        raise InputError(
            f"Only {len(cells.places) - cells.first} cells of the map can take a station. Ask for"
            " fewer, or give larger polygons that overlap the map."
        )
    [tile] = predictor.tiles([{name: cells.places}], 1, None)
    _, variance, noise = tile.quantities[name].pooled()

    data = with_sites(dataset, posterior, predictor.threads).snapshot
    entries_of_one = (min(len(data.y), 3000) + len(variance)) ** 2
    draws = min(2 ** int(np.log2(max(_ENTRIES / entries_of_one, 1))), data.spec.parameter_draws)
    tables = posterior.tables(dataset, draws)
    nuggets = np.mean([table.noise for table in tables], axis=0)
    groups = Groups.of(data, nuggets)
    kriging = DenseKriging.of(groups, tile.quantities[name].rows, tables, predictor.threads)
    scale = np.sqrt(variance / kriging.covariance.diagonal().clip(1e-12))
    covariance = kriging.covariance[:, cells.first :] * np.outer(scale, scale[cells.first :])
    # A count tells less than a measurement: as little as the usual one has.
    error = float(np.median(noise) + np.median(data.sites.variance[data.variable == index]))

    falls, now = best_places(covariance, cells.mapped, error, count), variance[: cells.mapped]
    gains = np.array([own.sum() for own in falls.values()]) / now.sum()
    chosen = cells.places.take(cells.first + np.array(list(falls)))
    places = _coordinates(chosen).assign(gain=gains, total_gain=gains.cumsum())
    remaining = np.sqrt((1 - sum(falls.values()) / (now + noise[: cells.mapped])).clip(0))

    own = np.flatnonzero(groups.rows.variable == index)
    stations = [x for x in outcomes if x.name == name and x.kind == "points"]
    closed = min(max(count, _LEAST_MISSED), len(own) - 1) * (
        groups.is_exact[index] and stations != []
    )
    weights = (scale[:, None] * kriging.weights[:, own])[: cells.mapped]
    losses = least_missed(weights, kriging.precision[np.ix_(own, own)], closed)
    shares = np.array(list(losses.values())) / now.sum()
    missed = _stations(dataset, stations, groups.rows.coords[own[list(losses)]])
    time = "" if step is None else dataset.steps.labels[step]
    counts = extrapolation.count(dataset, cells.places.take(slice(cells.mapped)))
    beyond = extrapolation.findings(
        {k: n for k, n in counts.items() if k.outcome == name}, "the map"
    )
    notes = [f"{x} New stations are drawn there; a mask leaves it out." for x in beyond]
    notes += [f"The network is judged as it was at {time}, its busiest step."] * bool(time)
    return NetworkDesign(
        name,
        places,
        missed.assign(loss=shares, total_loss=shares.cumsum()),
        cells.places.take(slice(cells.mapped)),
        remaining,
        time,
        notes,
    )


def _sparsest(dataset: Dataset, outcomes: Sequence[Layer]) -> str:
    has_stations = {layer.name for layer in outcomes if layer.kind == "points"}
    ranked = zip(dataset.names, dataset.counts, strict=True)
    return min(ranked, key=lambda pair: (pair[0] not in has_stations, pair[1]))[0]


def _cells(
    dataset: Dataset,
    outcomes: Sequence[Layer],
    grid: Grid,
    index: int,
    step: int | None,
    mask: Mask,
    within: Mask | None,
) -> _Cells:
    """Spread cells evenly over what can be mapped, and over the part of that in some polygons."""
    every = slice(None, None, int(np.ceil(np.sqrt(np.prod(grid.shape) / _LOOKED_AT))))
    row, column = (
        own.ravel() for own in np.mgrid[: grid.shape[0] : every.step, : grid.shape[1] : every.step]
    )
    crs = checked_cells(replace(grid, shape=(1, 1)), outcomes, dataset).crs
    places = Places(*grid.position(row.astype(float), column.astype(float)), crs)
    places = places if step is None else places.at_time(dataset.steps.times[step])
    kept = np.flatnonzero(mask.keeps(replace(grid, crs=crs), every, every))
    kept = kept[dataset.rows_at(index, dataset.locate(places.take(kept)))[1]]

    def thinned(cells: Ints, most: int) -> Ints:
        stride = max(int(np.sqrt(len(cells) / most)), 1)
        while True:
            offsets = np.array([row[cells], column[cells]]) // every.step % stride
            if (is_on := (offsets == stride // 2).all(axis=0)).sum() <= 1.25 * most:
                return cells[is_on] if is_on.any() else cells[:: 1 + len(cells) // most]
            stride += 1

    lattice = thinned(kept, _LATTICE)
    if within is None:
        return _Cells(places.take(lattice), len(lattice), 0)
    allowed = kept[within.keeps(replace(grid, crs=crs), every, every)[kept]]
    both = np.r_[lattice, thinned(allowed, _CANDIDATES)]
    return _Cells(places.take(both), len(lattice), len(lattice))


def _coordinates(places: Places) -> pd.DataFrame:
    if places.crs is None:
        return pd.DataFrame({"x": places.x, "y": places.y}).map(lambda x: float(f"{x:.12g}"))
    lon, lat = np.round(places.lonlat() if places.crs != LONLAT else (places.x, places.y), 6)
    return pd.DataFrame({"lon": lon, "lat": lat})


def _stations(dataset: Dataset, layers: Sequence[Layer], coords: Floats) -> pd.DataFrame:
    """Return the file, the line and the place of the station at each of some model coordinates."""
    columns = ["file", "line", "x", "y"]
    if not len(coords):
        return pd.DataFrame(columns=columns)
    valid = [(layer, np.flatnonzero(np.isfinite(layer.values))) for layer in layers]
    known = np.vstack([dataset.domain.coords(layer.places(own)) for layer, own in valid])
    table = pd.concat([pd.DataFrame(entries(*each)) for each in valid], ignore_index=True)
    first = np.unique(known, axis=0, return_index=True)[1]
    nearest = first[KDTree(known[first]).query(coords)[1]]
    return table.iloc[nearest].reindex(columns=columns).reset_index(drop=True)
