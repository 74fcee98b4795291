"""The dates of several layers are matched to one axis of steps, or refused with the choice to make.

Outcomes must count in the same unit, such as days, and meet where they are in the same one. A
covariate may have longer or sparser steps: each holds until its next, but no longer than usual.
"""

from collections.abc import Sequence

import numpy as np

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.steps import UNITS, Steps
from spamtree_engine.errors import InputError
from spamtree_engine.io.wording import counted
from spamtree_engine.model.checks import FEWEST_OBSERVATIONS, describe
from spamtree_engine.model.observed import Observed


def common_steps(
    outcomes: Sequence[Layer], covariates: Sequence[Layer], notes: list[str]
) -> Steps | None:
    """Return the steps of a model, or None if its outcomes have no dates."""
    dated = [layer for layer in outcomes if layer.is_dated]
    varying = [layer for layer in covariates if layer.varies_in_time]
    if not dated:
        for layer in varying:
            raise InputError(
                f"{describe([layer])}, a covariate, has dates and no outcome has. Select one of its"
                " steps, or read the outcomes with --over too."
            )
        return None
    for layer in (x for x in outcomes if not x.varies_in_time):
        problem = "is the same on every date" if layer.is_dated else "has no dates"
        raise InputError(
            f"{describe([layer])} {problem}, and a fit over time needs outcomes that change. Give"
            " it as a covariate, or leave it out by naming the others, as in FILE::NAME."
        )
    _check_calendars([*dated, *varying])
    unit = _common_unit(dated, varying)
    steps = Steps.of(np.concatenate([layer.steps.times for layer in dated]), unit)
    if len(steps) < 2:
        raise InputError(
            f"{describe(dated[:1])} has only {steps.describe()}. Fit that without --over, or choose"
            " more steps."
        )
    if any(layer.kind == "points" for layer in dated):  # a table has no row for an empty step
        steps = steps.completed()
    notes += [_on_spacing(x, steps) for x in dated if x.steps.spacing >= 2 * steps.spacing]
    notes += [
        f"Each step of the covariate '{layer.name}' holds until its next."
        for layer in varying
        if layer.steps.unit != unit or layer.steps.spacing > steps.spacing
    ]
    return steps


def busiest(observed: Observed, steps: Steps | None) -> Observed:
    """Return a variable's observations at the step that has most, or all if there are no steps."""
    if steps is None or observed.at.times is None or not len(observed.values):
        return observed
    step = steps.index(observed.at.times)
    found = observed.take(np.flatnonzero(step == np.bincount(step).argmax()))
    if len(found.values) < FEWEST_OBSERVATIONS <= len(observed.values):
        raise InputError(
            f"{describe(observed.layers)} has at most {counted(len(found.values), 'value')} at any"
            " one time, too few for a map. Gather them in longer steps, as with --step day or"
            " --step month."
        )
    return found


def on_empty_steps(observed: Sequence[Observed], steps: Steps) -> list[str]:
    """Return a note on the steps at which nothing was observed."""
    seen = np.concatenate([steps.index(np.asarray(own.at.times)) for own in observed])
    if not len(empty := np.setdiff1d(np.arange(len(steps)), seen)):
        return []
    return [
        f"Nothing was observed at {len(empty):,} of the {len(steps):,} steps (first,"
        f" {steps.labels[empty[0]]}). Their maps come from the other steps alone."
    ]


def _check_calendars(layers: Sequence[Layer]) -> None:
    kinds = {bool(layer.steps.unit): layer for layer in layers}
    if len(kinds) > 1:
        raise InputError(
            f"{describe([kinds[True]])} has dates and {describe([kinds[False]])} has numbered"
            " steps, which cannot be matched. Write the dates in both."
        )


def _common_unit(outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> str:
    """Return the outcomes' unit. Refuse another among them, or a shorter one in a covariate."""
    if not outcomes[0].steps.unit:
        return ""
    rank = {unit: i for i, unit in enumerate(UNITS)}
    series = [layer for layer in outcomes if len(layer.steps) > 1] or outcomes
    longest = min(series, key=lambda layer: rank[layer.steps.unit])
    unit = longest.steps.unit
    for layer in (x for x in (*series, *covariates) if len(x.steps) > 1):
        if rank[layer.steps.unit] > rank[unit]:
            raise InputError(
                f"{describe([longest])} has {longest.steps.describe()}, and {describe([layer])} has"
                f" shorter steps: {layer.steps.describe()}. Take their mean in each {unit}, as"
                f" with --step {unit}, and for a total add FILE::combine=sum."
            )
    return unit


def _on_spacing(layer: Layer, steps: Steps) -> str:
    apart = f"{layer.steps.spacing:g} {steps.lag_unit}".strip()
    text = f"The steps of '{layer.name}' are {apart} apart, and each counts for its own date alone."
    if steps.unit != "day" or (layer.source and layer.source.step):
        return text
    advice = (
        f"If each stands for {apart}, as a composite does, join the others alike, as with --step"
        f" {layer.steps.spacing:.0f}d."
    )
    return warning(f"{text} {advice}") if layer.kind == "raster" else text
