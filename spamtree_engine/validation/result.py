"""This module holds what a validation found."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spamtree_engine import markup
from spamtree_engine.validation.candidates import ALONE, COVARIATES_ALONE, THIS_RUN
from spamtree_engine.validation.holdout import HoldOut
from spamtree_engine.validation.scores import summary

_LEVELS = np.r_[np.arange(1, 10) / 10, 0.95, 0.99]
_RIVALS = {ALONE: "on its own", COVARIATES_ALONE: "from the trend and covariates alone"}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A validation holds the held-out observations beside their predictions.

    hold_out: with its open choices made.
    refit: whether the parameters too were estimated without the held-out observations.
    description: both of those, in words.
    points: a row for each variable, model and observation. Every model has the same observations.
    units: of each variable.
    """

    hold_out: HoldOut
    refit: bool
    description: str
    points: pd.DataFrame
    units: dict[str, str]
    notes: list[str]

    def scores(self) -> pd.DataFrame:
        """Return a row for each variable and model."""
        return self._scores.copy()

    def calibration(self) -> pd.DataFrame:
        """Return the `coverage` of the central intervals of each `nominal` probability."""
        return pd.DataFrame(
            key | {"nominal": level, "coverage": ((own["pit"] - 0.5).abs() <= level / 2).mean()}
            for key, own in self._groups()
            for level in _LEVELS
        )

    def findings(self) -> dict[str, str]:
        """Return each variable's scores in a few sentences."""
        found = {}
        for name, rows in self.scores().groupby("variable", sort=False):
            own, *others = rows.to_dict("records")
            error = f"{own['rmse']:.3g} {self.units[str(name)]}".strip()
            found[str(name)] = (
                f"The RMSE of '{name}' is {error}, and its 95% intervals hold"
                f" {own['coverage']:.0%} of the {own['count']:,} held-out values."
            )
            if changes := [_change(own["rmse"], row["rmse"], row["model"]) for row in others]:
                listed = ", and ".join(filter(None, [", ".join(changes[:-1]), changes[-1]]))
                found[str(name)] += f" That RMSE is {listed}."
        return found

    def __repr__(self) -> str:
        table = self.scores().to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([self.description, table, *self.notes])

    def _repr_html_(self) -> str:
        facts = {"Held out": self.description} | self.findings()
        return markup.card("Validation", facts, self.scores(), self.notes)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return pd.DataFrame([key | summary(own) for key, own in self._groups()])

    def _groups(self) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
        for name, rows in self.points.groupby("variable", sort=False):
            models = dict(iter(rows.groupby("model", sort=False)))
            for model in sorted(models, key=lambda label: label != THIS_RUN):
                yield {"variable": name, "model": model}, models[model]


def _change(own: float, other: float, label: str) -> str:
    ratio, rival = own / other - 1 if other else 0.0, _RIVALS.get(label, f"in the run '{label}'")
    if abs(ratio) < 0.005:
        return f"the same as {rival}"
    return f"{abs(ratio):.0%} {'lower' if ratio < 0 else 'higher'} than {rival}"
