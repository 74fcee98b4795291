"""Named parameters, and their conversion between the model's scale and the user's units."""

from collections.abc import Sequence
from typing import NamedTuple

from spamtree_engine.model.dataset import Dataset


class Parameter(NamedTuple):
    """`scale` times the model's value is the value in `units`."""

    name: str
    units: str
    scale: float


def processes(dataset: Dataset) -> Sequence[Parameter]:
    """The latent processes: for each outcome its own, then one for each varying coefficient."""
    regressors, found = dataset.regressors, []
    for outcome in dataset.outcomes:
        found.append(Parameter(outcome.name, outcome.model_units, outcome.scale))
        found += [
            Parameter(
                f"{outcome.name}:{regressors.names[column]}",
                ratio(outcome.model_units, regressors.units[column]),
                outcome.scale / outcome.regressor_scale[column],
            )
            for column in regressors.varying_columns[1:]
        ]
    return found


def ratio(numerator: str, denominator: str) -> str:
    """The units of a slope; empty unless both are known."""
    return f"{numerator}/{denominator}" if numerator and denominator else ""
