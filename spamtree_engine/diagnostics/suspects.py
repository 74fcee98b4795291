"""These checks name the observations that may be wrong, and say how to leave them out."""

import shlex
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import Suspect, entries, suspect_at, where
from spamtree_engine.diagnostics.findings import Finding, FinishedFit
from spamtree_engine.diagnostics.misplaced import Stray, strays
from spamtree_engine.diagnostics.outliers import LeaveOneOut
from spamtree_engine.io.wording import abridged, counted, number
from spamtree_engine.model.advice import suggest
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd

_MOST_TYPED = 12  # lines in a command that a warning spells out


def outlying_values(fit: FinishedFit) -> Iterator[Finding]:
    """Warn of each variable's outliers, the worst first."""
    dataset, found = fit.dataset, fit.left_out
    is_harmful = found.is_outlier & dataset.is_gaussian  # Student's t takes care of its own
    if not is_harmful.any():
        return
    ranked: dict[int, list[tuple[float, Suspect]]] = {}
    for index, layer, rows, positions in dataset.origins(fit.outcomes):
        own = is_harmful[rows]
        predicted = _in_units(dataset, index, found, rows[own]).tolist()
        for row, position, expected in zip(rows[own], positions[own], predicted, strict=True):
            suspect = suspect_at(layer, position, expected)
            ranked.setdefault(index, []).append((-abs(found.standardised[row]), suspect))
    for index, pairs in ranked.items():
        suspects = [suspect for _, suspect in sorted(pairs, key=lambda pair: pair[0])]
        yield Finding(_on_values(dataset.outcomes[index], suspects, fit.outcomes), suspects)


def misplaced_stations(fit: FinishedFit) -> Iterator[Finding]:
    """Warn of stations that lie far from the others of their layer."""
    suspects, stations = [], dict[object, str]()
    for layer in fit.outcomes:
        for position, stray in _strays(layer).items():
            suspects.append(suspect := suspect_at(layer, position))
            key = (suspect["x"], suspect["y"]) if layer.is_dated else where(suspect)
            stations.setdefault(key, _on_place(suspect, stray, layer))
    if suspects:
        one = len(stations) == 1
        text = (
            f"{counted(len(stations), 'station')} {'lies' if one else 'lie'} far from all the"
            f" others, which stretches the maps: {abridged(list(stations.values()))}."
            f" {_remedy(suspects, fit.outcomes, one=one)}"
        )
        yield Finding(text, suspects)


def residual_table(fit: FinishedFit) -> "pd.DataFrame":
    """Return a row for each observation that was fitted, layer by layer and in its order."""
    import pandas as pd

    dataset, found, parts = fit.dataset, fit.left_out, []
    for index, layer, rows, positions in dataset.origins(fit.outcomes):
        columns = {
            "predicted": _in_units(dataset, index, found, rows),
            "standardised": found.standardised[rows],
            "suspect": found.is_outlier[rows] | np.isin(positions, list(_strays(layer))),
        }
        parts.append(pd.DataFrame({"variable": layer.name} | entries(layer, positions) | columns))
    whole = dict.fromkeys(["line", "row", "column"], "Int64")
    order = [
        "variable",
        "file",
        *whole,
        "x",
        "y",
        *["time"] * bool(dataset.spec.steps),
        "value",
        *columns,
    ]
    return pd.concat(parts, ignore_index=True).reindex(columns=order).astype(whole)


def _in_units(dataset: Dataset, index: int, found: LeaveOneOut, rows: Ints) -> Floats:
    exposure = dataset.measurements.exposure[rows] if dataset.measurements else 1.0
    return exposure * dataset.outcomes[index].in_units(found.predicted[rows])


def _strays(layer: Layer) -> dict[int, Stray]:
    """Return the misplaced stations of a layer, by their positions in it."""
    if layer.kind == "raster":
        return {}
    valid: Ints = np.flatnonzero(np.isfinite(layer.values))
    places = layer.places(valid)
    if not layer.is_dated:
        return {int(valid[stray.position]): stray for stray in strays(places)}
    _, first, site = np.unique(places.x + 1j * places.y, return_index=True, return_inverse=True)
    found = strays(places.take(first))
    return {int(position): x for x in found for position in valid[site == x.position]}


def _on_values(outcome: Outcome, suspects: Sequence[Suspect], layers: Sequence[Layer]) -> str:
    cited = [
        f"{number(x['value'])} {where(x)}, where {_rounded(x['predicted'], x['value'])} is expected"
        for x in suspects
    ]
    one, largest = len(suspects) == 1, max(by_name(layers)[outcome.name], key=lambda x: x.count)
    scale = ""
    if not outcome.transform.name and (advice := suggest(largest)):
        scale = f" The {advice.transform} transform may be all that is needed."
    robust = ""
    if outcome.kind == "gaussian":
        option = shlex.quote(f"{outcome.name}=student")
        robust = f" Or give such values little weight, with --likelihood {option}."
    return (
        f"{counted(len(suspects), 'value')} of '{outcome.name}' {'is' if one else 'are'} far from"
        f" what the other observations suggest: {abridged(cited)}. A wrong value distorts the map"
        f" and widens every interval.{scale} {_remedy(suspects, layers, one=one)}{robust}"
    )


def _on_place(suspect: Suspect, stray: Stray, layer: Layer) -> str:
    at = "" if suspect["line"] is None else f", at {suspect['x']:.8g}, {suspect['y']:.8g},"
    distance = f"{float(f'{stray.distance:.2g}'):,.12g}{' km' if layer.crs else ''}"
    cause = f" ({stray.slip})" if stray.slip else ""
    return f"the one {where(suspect)}{at} is {distance} away{cause}"


def _rounded(predicted: float | None, value: float) -> str:
    """Return a prediction to three digits, or to as many as tell it from the value."""
    assert predicted is not None
    digits = next((n for n in range(3, 16) if f"{predicted:.{n - 1}g}" != f"{value:.{n - 1}g}"), 16)
    return number(float(f"{predicted:.{digits}g}"))


def _remedy(suspects: Sequence[Suspect], layers: Sequence[Layer], *, one: bool) -> str:
    """Say how to leave suspects out: by their lines if those tell them, and else by their run."""
    lines: dict[str, list[str]] = {}
    for suspect in suspects:
        lines.setdefault(suspect["variable"], []).append(str(suspect["line"]))
    variables, given = by_name(layers), ["RUN"]
    have_lines = all(x["line"] and len(variables[x["variable"]]) == 1 for x in suspects)
    if have_lines and len(suspects) <= _MOST_TYPED:
        given = [f"{name}={','.join(own)}" for name, own in lines.items()]
    options = shlex.join(word for value in given for word in ("--leave-out", value))
    return (
        f"Correct {'it, or leave it' if one else 'them, or leave them'} out ({options}; in Python,"
        " Model.without(run.suspects))."
    )
