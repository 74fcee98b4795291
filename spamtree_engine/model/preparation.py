"""Layers are prepared for a model: they gain the columns it names, and lose what it omits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import suspect_at, where
from spamtree_engine.errors import InputError
from spamtree_engine.io.quality import lies_alike
from spamtree_engine.io.reading import read_layers
from spamtree_engine.io.wording import counted, number
from spamtree_engine.model import checks
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.omission import retained
from spamtree_engine.model.settings import Model


def prepared(
    outcomes: Sequence[Layer], covariates: Sequence[Layer], model: Model
) -> tuple[list[Layer], list[Layer]]:
    """Return the outcomes and the covariates as they are fitted and stored.

    A layer that the model names as an error, an exposure or a station's column is no outcome.
    """
    named = {*model.errors.values(), *model.exposures.values(), *model.station_columns.values()}
    named -= {*model.errors, *model.exposures}
    mapped, given = (
        [layer for layer in outcomes if layer.name not in named],
        [*outcomes, *covariates],
    )
    checks.check_names("A known error", model.errors, "an outcome", by_name(mapped))
    checks.check_names("An exposure", model.exposures, "an outcome", by_name(mapped))
    checks.check_names(
        "A station's column", model.station_columns, "a covariate", by_name(covariates)
    )
    mapped = [_with_ancillary(layer, given, model) for layer in retained(mapped, model)]
    return mapped, [*_at_stations(mapped, given, covariates, model), *covariates]


def _with_ancillary(layer: Layer, given: Sequence[Layer], model: Model) -> Layer:
    """Attach the errors and the exposure. An observation with no exposure is left out."""
    values, notes, ancillary, valid = layer.values, [], {}, np.isfinite(layer.values)
    if name := model.errors.get(layer.name):
        ancillary[name] = errors = _column(layer, name, given, is_scaled=True)
        _refuse(
            layer, name, errors, valid & (errors < 0), "A standard deviation cannot be negative"
        )
        if unknown := int((valid & np.isnan(errors)).sum()):
            count = counted(unknown, "value")
            notes.append(f"'{name}' is missing for {count} of '{layer.name}', and taken as zero.")
    if name := model.exposures.get(layer.name):
        ancillary[name] = exposure = _column(layer, name, given)
        wrong = valid & ((exposure < 0) | ((exposure == 0) & (values != 0)))
        _refuse(layer, name, exposure, wrong, "An exposure must be above zero")
        if unknown := int((valid & ~(exposure > 0)).sum()):
            values, count = np.where(exposure > 0, values, np.nan), counted(unknown, "value")
            notes.append(f"Left out {count} of '{layer.name}', where '{name}' is missing or zero.")
    if not (ancillary or layer.ancillary):
        return layer
    return replace(layer, values=values, ancillary=ancillary, notes=(*layer.notes, *notes))


def _at_stations(
    outcomes: Sequence[Layer], given: Sequence[Layer], covariates: Sequence[Layer], model: Model
) -> Iterator[Layer]:
    """Yield each table's own values of a covariate, as a layer of the covariate's name."""
    for name, column in model.station_columns.items():
        found, errors = [x for x in covariates if x.name == name and x.kind == "points"], []
        for layer in (layer for layer in outcomes if layer.kind == "points"):
            if any(lies_alike(layer, other) for other in found):
                continue
            try:
                own = _beside(layer, column, given)
            except InputError as error:
                errors.append(error)
                continue
            note = f"At the stations, '{name}' is read from their column '{column}'."
            source = own.source and own.source.replace(rename=name)
            found.append(own := replace(own, name=name, source=source, notes=(*own.notes, note)))
            yield own
        if not found:
            unused = f"No outcome is a table of stations, to have the column '{column}'."
            raise errors[0] if errors else InputError(f"{unused} Leave that setting out.")


def _column(layer: Layer, name: str, given: Sequence[Layer], *, is_scaled: bool = False) -> Floats:
    """Return another layer of the same file, with a value for each of this one's."""
    if name in layer.ancillary:
        return layer.ancillary[name]
    other = _beside(layer, name, given, is_scaled=is_scaled)
    if other.labels:
        raise InputError(f"{checks.describe([other])} holds text. Name a column of numbers.")
    if lies_alike(layer, other) and other.values.size <= layer.values.size:
        return np.broadcast_to(other.values, layer.values.shape).copy()
    if layer.lines is None or other.lines is None or not np.isin(layer.lines, other.lines).all():
        raise InputError(
            f"{checks.describe([other])} is not given at the same places as '{layer.name}'. Name a"
            " layer that has a value for each of those."
        )
    return other.values[other.lines.searchsorted(layer.lines)]  # of a long table


def _beside(layer: Layer, name: str, given: Sequence[Layer], *, is_scaled: bool = False) -> Layer:
    """Read a layer of the same file in the same way, or find it among those of the same object."""
    if source := layer.source:
        scale = abs(source.scale) if source.scale and is_scaled else None
        unset = dict.fromkeys(["offset", "units", "rename"])
        return read_layers(source.replace(layers=[name], scale=scale, censored="drop", **unset))[0]
    for other in given:
        if other.name == name and lies_alike(layer, other):
            return other
    raise InputError(
        f"There is no layer '{name}' at the places of '{layer.name}'. Load that column too, and"
        " give it among the outcomes: it will not be mapped."
    )


def _refuse(layer: Layer, name: str, values: Floats, wrong: Bools, rule: str) -> None:
    if len(positions := np.flatnonzero(wrong)):
        others = f", and wrong at {len(positions) - 1:,} more" * (len(positions) > 1)
        value, place = values.flat[positions[0]], where(suspect_at(layer, positions[0]))
        raise InputError(
            f"'{name}' is {number(value)} {place}{others}. {rule}: correct it, or declare it as"
            " missing."
        )
