"""Layers of one name are one variable. This module says when that happens, and if it is wise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid, in_cells
from spamtree_engine.data.gridding import as_raster
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning

_SAMPLE = 10_000  # places at which two layers are compared
_PAIRS = 100  # of layers of one variable that are compared
_SAME_PLACE = 1e-4  # as a share of the diameter of both layers
_DISAGREEMENT = 0.5  # a root mean square difference, in standard deviations of the values


@dataclass(frozen=True, eq=False)
class Join:
    """A join is a set of layers that share a name, and would be used as one variable.

    doubts: sentences on why they may not be one; none if nothing speaks against it.
    """

    name: str
    layers: Sequence[Layer]
    doubts: Sequence[str]

    @property
    def note(self) -> str:
        """Return a note that the layers are joined, which is a warning if there are doubts."""
        files = list(dict.fromkeys(map(_origin, self.layers)))
        shown = ", ".join(files[:5]) + ", …" * (len(files) > 5)
        note = f"The {len(self.layers)} layers named '{self.name}' ({shown}) are one variable."
        if not self.doubts:
            return note
        advice = "To keep them apart, give one another name with FILE::rename=NAME."
        return warning(" ".join([note, *self.doubts, advice]))


def joins(layers: Sequence[Layer], *, as_covariates: bool = False) -> list[Join]:
    """Describe each variable that would be made of several of these layers.

    as_covariates: a covariate may well be a raster and the stations' own values of it.
    """
    groups: dict[str, list[Layer]] = {}
    for layer in layers:
        groups.setdefault(layer.name, []).append(layer)
    return [
        Join(name, group, _doubts(group, as_covariates))
        for name, group in groups.items()
        if len(group) > 1
    ]


def joins_across_roles(outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> list[Join]:
    """Describe each set of these layers that share a name, even if it has both roles."""
    both = {layer.name for layer in outcomes} & {layer.name for layer in covariates}
    doubt = "One is an outcome and another a covariate, which a variable cannot both be."
    return [
        *(
            Join(name, [x for x in (*outcomes, *covariates) if x.name == name], [doubt])
            for name in sorted(both)
        ),
        *joins([x for x in outcomes if x.name not in both]),
        *joins([x for x in covariates if x.name not in both], as_covariates=True),
    ]


def distinct_roles(
    outcomes: Sequence[Layer], covariates: Sequence[Layer]
) -> tuple[list[Layer], list[Layer]]:
    """Give each name one role, and drop a layer that is given twice: it would count double.

    A name that is given as both is a covariate. But where that would leave nothing to map from a
    file, as with gauges and a radar grid that both say 'rain', the covariate is renamed instead.
    A table of covariates alone, whose rows form a grid, becomes a raster.
    """
    outcomes, covariates = _once(outcomes), _once(covariates)
    taken = {layer.name for layer in covariates}
    in_use = {_file(layer) for layer in outcomes if layer.name not in taken}
    in_use |= {_file(layer) for layer in covariates}
    kept = [x for x in outcomes if x.name not in taken or _file(x) not in in_use]
    explaining = []
    for layer in covariates:
        rivals = [x for x in outcomes if x.name == layer.name and _file(x) != _file(layer)]
        if any(x.name == layer.name for x in kept):
            layer = _renamed(layer)
        elif rivals and all(_file(rivals[0]) != _file(x) for x in covariates):
            note = (
                f"'{layer.name}' of {_origin(rivals[0])} is not mapped, because the covariate from "
                f"{_origin(layer)} has that name. To map it, give the covariate another name with "
                "FILE::rename=NAME."
            )
            layer = replace(layer, notes=(*layer.notes, note))
        has_outcomes = any(_file(x) == _file(layer) for x in kept)
        if not (has_outcomes or (layer.source and layer.source.raster is False)):
            layer = as_raster(layer) or layer
        explaining.append(layer)
    return kept, explaining


def _once(layers: Sequence[Layer]) -> list[Layer]:
    return list({repr(layer.source or id(layer)): layer for layer in layers}.values())


def _file(layer: Layer) -> object:
    """Return what tells a layer's file, or an object's places, from any other."""
    return layer.source.path if layer.source else (layer.shape, layer.crs)


def _origin(layer: Layer) -> str:
    return Path(layer.source.path).name if layer.source else f"the {layer.kind} in memory"


def _renamed(covariate: Layer) -> Layer:
    name = f"{covariate.name}_covariate"
    note = f"The covariate from {_origin(covariate)} is called '{name}': an outcome has its name."
    source = covariate.source and covariate.source.replace(rename=name)
    return replace(covariate, name=name, source=source, notes=(*covariate.notes, note))


def _doubts(layers: Sequence[Layer], as_covariates: bool) -> list[str]:
    doubts = []
    if len(units := sorted({layer.units for layer in layers} - {""})) > 1:
        doubts.append(f"They state different units ({', '.join(units)}), and are not converted.")
    if len({layer.kind for layer in layers}) > 1 and not as_covariates:
        doubts.append(
            "They are a raster and points, which seldom measure alike, and the many cells would "
            "outweigh the points."
        )
    for first, second in islice(combinations(layers, 2), _PAIRS):
        a, b = _where_they_meet(first, second)
        if len(a) < 3:
            continue
        difference, spread = np.sqrt(np.mean((a - b) ** 2)), min(a.std(), b.std())
        if difference > _DISAGREEMENT * spread and not np.allclose(a, b):
            doubts.append(
                f"They disagree where they meet: at {len(a):,} places they differ by "
                f"{difference:.3g} (root mean square), while the values vary by {spread:.3g}."
            )
            break
    return doubts


def _at_a_common_step(first: Layer, second: Layer) -> tuple[Layer, Layer]:
    """Return two layers without dates: at the middle step of those they share, or as means."""
    if not (first.is_dated and second.is_dated):
        return first.over_all_steps(), second.over_all_steps()
    if not (shared := sorted({*first.steps.labels} & {*second.steps.labels})):
        nothing = replace(first.at(0), values=np.full_like(first.at(0).values, np.nan))
        return nothing, nothing
    label = shared[len(shared) // 2]
    return first.at(first.steps.labels.index(label)), second.at(second.steps.labels.index(label))


def _where_they_meet(first: Layer, second: Layer) -> tuple[Floats, Floats]:
    """Return the values of both layers at the places that they share."""
    from scipy.spatial import KDTree

    if first.is_dated or second.is_dated:
        return _where_they_meet(*_at_a_common_step(first, second))
    if (first.crs is None) != (second.crs is None) or not (first.count and second.count):
        return np.empty(0), np.empty(0)
    probe, other = sorted(
        (first, second), key=lambda x: (isinstance(x.geometry, Grid), x.kind == "raster", x.count)
    )
    places, values = probe.observations()
    some = slice(None, None, 1 + len(places) // _SAMPLE)
    places, values = places.take(some), values[some]
    if isinstance(grid := other.geometry, Grid):
        x, y = places.to(grid.crs)
        found = in_cells(other.values, *np.round(grid.index(grid.wrapped(x), y)))
    else:
        known, theirs = other.observations()
        domain = Domain.around([places, known])
        if not domain.diameter:
            return np.empty(0), np.empty(0)
        index, reach = KDTree(domain.coords(known)), _SAME_PLACE
        if other.kind == "raster" and index.n > 1:  # an uneven cell reaches to its neighbours
            reach = float(np.median(index.query(index.data[:: 1 + index.n // 1000], k=[2])[0]))
        nearest = index.query(domain.coords(places), distance_upper_bound=reach)[1]
        found = np.append(theirs, np.nan)[nearest]
    return values[np.isfinite(found)], found[np.isfinite(found)]
