"""Targets are the places and values that a validation scores: held out, or of a test table."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pyproj import CRS

from spamtree_engine import loading
from spamtree_engine.arrays import Floats
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.data.source import Source
from spamtree_engine.data.steps import joined_times
from spamtree_engine.errors import InputError
from spamtree_engine.fitted import FittedModel
from spamtree_engine.io import objects
from spamtree_engine.io.wording import listed
from spamtree_engine.model import checks
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.model.observed import measured
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.preparation import prepared
from spamtree_engine.model.settings import Model
from spamtree_engine.prediction.targets import read_model_points
from spamtree_engine.validation.holdout import Split

Scored = dict[str, tuple[Places, Measurements]]


def held_out(
    layers: Sequence[Layer],
    model: Model,
    split: Split,
    number: int,
    most: int,
    rng: np.random.Generator,
) -> Scored:
    """Return the places and values to be scored in a round; a sample, if they are very many."""
    found = {}
    for name, group in by_name(layers).items():
        held = [(x, np.flatnonzero(np.isfinite(x.values))[split.held(x, number)]) for x in group]
        given = Measurements(*np.hstack([measured(layer, own, model) for layer, own in held]))
        if count := len(given.value):
            kept = np.sort(rng.permutation(count)[:most])
            places = _joined([layer.supports(own) for layer, own in held])
            exposure = {model.exposures[name]: given.exposure} if name in model.exposures else {}
            found[name] = replace(places, columns=exposure).take(kept), given.take(kept)
    return found


class OwnTable(NamedTuple):
    """This is the user's own test data, with a column for each variable that is to be scored.

    rows: as points to predict at, with the columns from which covariates may be read.
    model: the run's, with only the known errors that the table has.
    """

    label: str
    layers: Sequence[Layer]
    rows: Places
    model: Model
    notes: list[str]

    @classmethod
    def read(
        cls, at: "loading.Readable", fitted: FittedModel, variables: Sequence[str] = ()
    ) -> Self:
        """Read a file or an object in the way that the run's own dates and places were."""
        dataset, model = fitted.dataset, fitted.dataset.model
        at = Source.parse(at) if isinstance(at, str | os.PathLike) else at
        rows = read_model_points(at, None, fitted.outcomes, dataset)
        label = Path(at.path).name if isinstance(at, Source) else f"the {objects.label(at)}"
        if dataset.spec.steps and rows.times is None:
            raise InputError(f"The run is over time, and {label} has no dates. Add a column date.")
        own = next((x.source for x in fitted.outcomes if x.source and x.source.over), Source())
        settings = {"over": own.over or "date", "step": own.step} if dataset.spec.steps else {}
        if isinstance(at, Source):
            every = loading.load(Source(**settings | at.to_dict()))
        else:
            every = loading.load(at, **settings)
        present = [layer.name for layer in every]
        if not (names := [x for x in variables or dataset.names if x in present]):
            raise InputError(
                f"{label} has no values of {listed(variables or dataset.names)}, but only of"
                f" {listed(present)}. Give its columns the names of the variables."
            )
        errors = {x: column for x, column in model.errors.items() if column in present}
        model = model.replace(errors=errors, leave_out={}).among(names, ())
        layers = [_placed(x, rows.crs) for x in prepared(every, (), model)[0] if x.name in names]
        for layer in layers:
            _check_values(layer, dataset.outcomes[dataset.names.index(layer.name)], model)
        notes = [
            note
            for layer in layers
            for note in (*_overlap(layer, fitted), *map(warning, layer.warnings))
        ]
        return cls(label, layers, rows, model, list(dict.fromkeys(notes)))

    def targets(self, most: int, rng: np.random.Generator) -> Scored:
        """Return all its values, each with the other columns of its row."""
        split = Split({layer: np.zeros(layer.count, dtype=np.int64) for layer in self.layers})
        found = held_out(self.layers, self.model, split, 0, most, rng)
        return {name: (self._with_columns(at), given) for name, (at, given) in found.items()}

    def _with_columns(self, places: Places) -> Places:
        rows = _joined([self.rows])
        if places.times is None or not np.isin(places.times, np.asarray(rows.times)).all():
            rows = replace(rows, times=None)  # a longer step takes its place's first row
        keys, wanted = _keys(rows), _keys(places if rows.times is not None else _undated(places))
        first = np.flatnonzero(~keys.duplicated())
        if (matches := keys[first].get_indexer(wanted)).min() < 0:
            return places
        own = self.rows.take(first[matches])
        return replace(places, columns=own.columns | places.columns, texts=own.texts)


def _placed(layer: Layer, crs: CRS | None) -> Layer:
    """Give a layer that states no coordinate system that of the fitted data."""
    return layer if layer.crs else replace(layer, geometry=replace(layer.geometry, crs=crs))


def _check_values(layer: Layer, outcome: Outcome, model: Model) -> None:
    """Refuse values to which the model gives no probability at all."""
    given = measured(layer, np.flatnonzero(np.isfinite(layer.values)), model)
    for wrong, wanted in outcome.likelihood.problems(given):
        if wrong.any():
            raise InputError(
                f"{checks.describe([layer])} has {given.value[wrong][0]:g}, which is not"
                f" {wanted}. Correct it, or declare it as missing."
            )
    levels = outcome.likelihood.prepared(given, outcome.transform).value
    checks.check_domain([layer], given.value, levels, outcome.transform)


def _overlap(layer: Layer, fitted: FittedModel) -> Iterator[str]:
    """Warn of test values that were in the fit, with the same place and time."""

    def observations(layers: Sequence[Layer]) -> pd.MultiIndex:
        places, values = zip(*(x.observations() for x in layers), strict=True)
        return _keys(_joined(places), {"value": np.concatenate(values)})

    known = [x for x in fitted.outcomes if x.name == layer.name and x.kind == layer.kind]
    if known and (count := int(observations([layer]).isin(observations(known)).sum())):
        yield warning(
            f"{count:,} of the {layer.count:,} test values of '{layer.name}' were in the fit, which"
            " flatters the scores. Test on other data, or use a hold-out."
        )


def _undated(places: Places) -> Places:
    return replace(places, times=None)


def _keys(places: Places, more: Mapping[str, Floats] | None = None) -> pd.MultiIndex:
    columns = {"x": places.x.round(7), "y": places.y.round(7), **(more or {})}
    return pd.MultiIndex.from_frame(
        pd.DataFrame(columns | ({} if places.times is None else {"time": places.times}))
    )


def _joined(groups: Sequence[Places]) -> Places:
    """Return groups of places as one, in degrees if they have a coordinate system."""

    def common(x: Floats, y: Floats, crs: CRS | None) -> Floats:
        return np.stack(Places(x, y, crs).lonlat() if crs else (x, y), axis=-1)

    x, y = np.vstack([common(own.x, own.y, own.crs) for own in groups]).T
    places = Places(x, y, LONLAT, ("lon", "lat")) if groups[0].crs else Places(x, y, None)
    places = replace(places, times=joined_times([own.times for own in groups]))
    if not (most := max(0 if own.interior is None else own.interior.shape[1] for own in groups)):
        return places
    interiors = [
        np.full((len(own), most, 2), np.nan)
        if own.interior is None
        else common(own.interior[..., 0], own.interior[..., 1], own.crs).repeat(
            most // own.interior.shape[1], axis=1
        )
        for own in groups
    ]
    return replace(places, interior=np.vstack(interiors))
