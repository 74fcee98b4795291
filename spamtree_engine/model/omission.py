"""The observations that `Model.leave_out` lists become gaps in their layers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import suspect_at, where
from spamtree_engine.errors import InputError
from spamtree_engine.io.wording import abridged, counted, number
from spamtree_engine.model import checks
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.settings import Model


def retained(outcomes: Sequence[Layer], model: Model) -> list[Layer]:
    """Return the outcomes without what the model leaves out, and with a note on that.

    An entry that matches nothing is no error, since its value may have been corrected since.
    """
    variables, changed = by_name(outcomes), {}
    checks.check_names("A list to leave out", model.leave_out, "an outcome", variables)
    for name, wanted in model.leave_out.items():
        layers = variables[name]
        lines = [entry for entry in wanted if isinstance(entry, int)]
        _check_lines(layers, lines)
        entries = [entry for entry in wanted if not isinstance(entry, int)]
        found = [_positions(layer, lines, entries) for layer in layers]
        for layer, positions in zip(layers, found, strict=True):
            changed[layer] = _without(layer, positions) if len(positions) else layer
        if (unmatched := len(wanted) - sum(map(len, found))) > 0:
            note = f"{unmatched:,} of the values of '{name}' to leave out matched no observation."
            first = changed[layers[0]]
            changed[layers[0]] = replace(first, notes=(*first.notes, note))
    return [changed.get(layer, layer) for layer in outcomes]


def _check_lines(layers: Sequence[Layer], lines: Sequence[int]) -> None:
    if not lines:
        return
    tables = [layer.lines for layer in layers if layer.lines is not None]
    if len(tables) != 1:
        raise InputError(
            f"{checks.describe(layers)} is not from one table, so a line does not say what to leave"
            " out. Give each observation as [x, y, value]."
        )
    if absent := sorted(set(lines) - set(tables[0].tolist())):
        raise InputError(
            f"{checks.describe(layers)} has no row on line {absent[0]} to leave out; its rows are"
            f" on lines {tables[0].min()} to {tables[0].max()}. Check the number."
        )


def _positions(layer: Layer, lines: Sequence[int], entries: Sequence[Sequence[float]]) -> Ints:
    """Return the valid values on these lines, or at these [x, y, value] in single precision."""
    with np.errstate(over="ignore"):
        wanted = np.reshape(entries, (-1, 3)).astype(np.float32)
        alike = np.flatnonzero(np.isin(layer.values.astype(np.float32), wanted[:, 2]))
        places = layer.places(alike)
        own = np.c_[places.x, places.y, layer.values.flat[alike]].astype(np.float32)
    listed = set(map(tuple, wanted.tolist()))
    found = alike[np.array([tuple(row) in listed for row in own.tolist()], dtype=bool)]
    if layer.lines is None:
        return found
    on_lines = np.isin(layer.lines, lines) & np.isfinite(layer.values)
    return np.union1d(found, np.flatnonzero(on_lines))


def _without(layer: Layer, positions: Ints) -> Layer:
    values = layer.values.astype(float)
    values.flat[positions] = np.nan
    omitted = (suspect_at(layer, position) for position in positions)
    cited = abridged([f"{number(each['value'])} {where(each)}" for each in omitted])
    note = f"Left out {counted(len(positions), 'value')} of '{layer.name}', as asked: {cited}."
    return replace(layer, values=values, notes=(*layer.notes, note))
