"""This module holds what a validation found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from spamtree_engine import markup
from spamtree_engine.validation.candidates import ALONE, COVARIATES_ALONE, STEPS_ALONE, THIS_RUN
from spamtree_engine.validation.holdout import HoldOut
from spamtree_engine.validation.scores import summary

_LEVELS = np.r_[np.arange(1, 10) / 10, 0.95, 0.99]
_BINS = 10  # of the chance of exceeding a threshold
_RIVALS = {
    ALONE: "on its own",
    COVARIATES_ALONE: "from the trend and covariates alone",
    STEPS_ALONE: "without the other dates",
}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A validation holds the held-out observations beside their predictions.

    hold_out: with its open choices made.
    refit: whether the parameters too were estimated without the held-out observations.
    description: both of those, in words.
    points: a row for each variable, model and observation. Every model has the same observations.
    units: of each variable.
    thresholds: for some variables, the value whose chance of being exceeded is scored.
    """

    hold_out: HoldOut
    refit: bool
    description: str
    points: pd.DataFrame
    units: dict[str, str]
    notes: list[str]
    thresholds: dict[str, float] = field(default_factory=dict)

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

    def reliability(self) -> pd.DataFrame:
        """Return by tenths of the `chance` of exceeding a threshold how often it was `exceeded`."""
        columns = ["variable", "model", "threshold", "chance", "exceeded", "count"]
        rows = []
        for key, own in self._groups():
            if (threshold := self.thresholds.get(str(key["variable"]))) is not None:
                known = own.dropna(subset="exceeded")
                for _, part in known.groupby((known["chance"] * _BINS).clip(upper=_BINS - 1) // 1):
                    means = part[["chance", "exceeded"]].mean()
                    rows.append([*key.values(), threshold, *means, len(part)])
        return pd.DataFrame(rows, columns=columns)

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
            if name in self.thresholds:
                found[str(name)] += self._on_threshold(str(name), own["brier"])
        return found

    def __repr__(self) -> str:
        table = self.scores().to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([self.description, table, *self.notes])

    def _repr_html_(self) -> str:
        facts = {"Held out": self.description} | self.findings()
        return markup.card("Validation", facts, self.scores(), self.notes)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        scores = pd.DataFrame([key | summary(own) for key, own in self._groups()])
        return scores[[*scores.columns.drop("r2"), "r2"]]

    def _on_threshold(self, name: str, brier: float) -> str:
        share = self.points.loc[self.points["variable"] == name, "exceeded"].mean()
        return (
            f" For the chance of a value above {self.thresholds[name]:g}, the Brier score is"
            f" {brier:.3g}; always to say {share:.0%} would score {share * (1 - share):.3g}."
        )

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
