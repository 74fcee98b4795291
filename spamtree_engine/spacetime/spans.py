"""Means and totals over a span of steps, with errors that are correlated in time.

Each step gives a mean, an sd s_t, and the share p_t of its variance that persists. With
u_t = s_t·√p_t and v_t = s_t·√(1 − p_t), the variance of the total is

    (Σ u_t)² + Σ_t Σ_k v_t·v_k·(R(t − k) − persistent) / (1 − persistent),

which one pass over the steps accumulates. Quantiles are those of a Gaussian with these moments, or
of a gamma distribution for a variable that has a lower bound.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from spamtree_engine.arrays import Floats
from spamtree_engine.data.steps import Steps
from spamtree_engine.errors import InputError
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import find_steps, is_span, selection_key
from spamtree_engine.model.transforms import Transform
from spamtree_engine.prediction.statistics import EXTRAPOLATION, MEAN, PERSISTENT, Statistic
from spamtree_engine.spacetime.correlation import TimeCorrelation

MOMENTS = MEAN, Statistic("sd"), PERSISTENT, EXTRAPOLATION  # what a total needs of each step


class Span(NamedTuple):
    """A span is one step, or several whose "mean" or "sum" is wanted."""

    steps: Steps
    combine: str

    @classmethod
    def of(
        cls,
        steps: Steps | None,
        select: Mapping[str, str] | None,
        combine: str | None,
        names: Sequence[str] = (),
    ) -> Self | None:
        """Return what a user has selected among a model's steps; None for each of them.

        names: of the axis, beside `date` and `time`.
        """
        if not (select or combine):
            return None
        if steps is None:
            raise InputError(
                "This run is of one time, so there are no steps to select or combine. Leave that"
                " out, or fit with --over."
            )
        if combine not in (None, "mean", "sum"):
            raise InputError(f"Steps cannot be combined by {combine!r}. Give mean or sum.")
        if not isinstance(select, Mapping | None) or len(select or ()) > 1:
            raise InputError("Select along time alone, as in {'time': '2020-07-01..2020-07-31'}.")
        axis, wanted = next(iter((select or {"time": ".."}).items()))
        if not selection_key({axis: ""}, "date", "time", *names):
            raise InputError(f"This run has no axis {axis!r} to select along. Say time={wanted}.")
        chosen = _chosen(steps, axis, str(wanted).strip())
        return cls(Steps(steps.times[chosen], steps.unit), combine or "mean")

    def describe(self) -> str:
        if len(self.steps) == 1:
            return self.steps.labels[0]
        return f"{'total' if self.combine == 'sum' else 'mean'} of {self.steps.describe()}"

    def notes(self) -> list[str]:
        """Say so if the steps are uneven, since each counts alike."""
        gaps = np.diff(self.steps.positions)
        if not len(gaps) or gaps.max() < 1.5 * self.steps.spacing:
            return []
        return [
            f"The steps of this span are up to {gaps.max():g} {self.steps.lag_unit} apart. Each"
            " counts once, and the times between them do not."
        ]


class Total:
    """A total gathers the `MOMENTS` of one quantity at some places, step after step."""

    def __init__(self, correlation: TimeCorrelation, transform: Transform) -> None:
        self._correlation, self._transform = correlation, transform
        self._count, self._position = 0, 0.0
        self._mean = self._persistent = self._variance = self._carried = np.zeros(1)
        self._flags = np.zeros(1, dtype=np.int64)

    def add(self, position: float, moments: Floats) -> None:
        (mean, sd, share, flags), (persists, carries, reach) = moments, self._correlation
        passing = sd * np.sqrt(1 - share.clip(0, 1))
        earlier = self._carried * np.exp(-3 * abs(position - self._position) / reach)
        self._variance = self._variance + passing * (
            passing + 2 * carries / (1 - persists) * earlier
        )
        self._mean, self._persistent = self._mean + mean, self._persistent + sd * np.sqrt(share)
        self._flags = self._flags | np.nan_to_num(flags).astype(np.int64)
        self._carried, self._position, self._count = earlier + passing, position, self._count + 1

    def summarise(self, statistics: Sequence[Statistic], combine: str) -> Floats:
        """Return a (statistics, places) table of the mean over the steps, or of their sum."""
        terms = self._count if combine == "sum" else 1
        mean = self._mean * terms / self._count
        sd = np.sqrt(self._persistent**2 + self._variance) * terms / self._count
        low, high = terms * self._transform.low, terms * self._transform.high
        spread, excess = sd.clip(1e-100), (mean - low).clip(1e-100)
        with np.errstate(all="ignore"):
            shape, scale = (excess / spread) ** 2, spread**2 / excess

        def one(kind: str, value: float) -> Floats:
            if kind == "quantile" and np.isfinite(low):
                return (low + scale * special.gammaincinv(shape, value)).clip(max=high)
            if kind == "quantile":
                return (mean + sd * special.ndtri(value)).clip(max=high)
            if kind == "above" and np.isfinite(low):
                return special.gammaincc(shape, max(value - low, 0) / scale) * (value < high)
            if kind == "above":
                return special.ndtr((mean - value) / spread) * (value < high)
            return {"mean": mean, "sd": sd}.get(kind, np.where(np.isnan(mean), np.nan, self._flags))

        return np.array([one(*statistic) for statistic in statistics])


def _chosen(steps: Steps, axis: str, wanted: str) -> list[int]:
    """Find steps by their labels, or else by their whole dates, as in 2020-07-01 for a month."""
    try:
        return find_steps(axis, steps.labels, wanted)
    except UnsettledError:
        if not steps.unit:
            raise
        whole = Steps(steps.times, "second").labels
        if not (is_span(wanted) or any(label.startswith(wanted) for label in whole)):
            raise
        return find_steps(axis, whole, wanted)
