"""Dated values lie on an axis of steps, such as days or months.

Times are NumPy's `datetime64[s]`. On an axis that is no calendar, such as a count of visits, they
are plain floats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints

DATES = np.dtype("datetime64[s]")

# From the longest: NumPy's code for each unit, and its mean length in days.
UNITS = {
    "year": ("Y", 365.25),
    "month": ("M", 365.25 / 12),
    "day": ("D", 1.0),
    "hour": ("h", 1 / 24),
    "second": ("s", 1 / 86400),
}
_NEARLY_WHOLE = 2 / 3  # of a regular series, from which its missing steps are put back


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps are rising times, each in a period of its own.

    unit: of the periods, as a key of `UNITS`; empty if the times are plain numbers.
    """

    times: np.ndarray
    unit: str

    @classmethod
    def of(cls, times: np.ndarray, unit: str | None = None) -> Self:
        """Return the steps that some times fall in. Unless it is given, they also tell the unit."""
        times = np.unique(times[~np.isnan(times)])
        steps = cls(times, _unit_of(times) if unit is None else unit)
        periods = np.unique(steps.periods(times))
        return steps if len(periods) == len(times) else cls(steps._starts(periods), steps.unit)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Return the steps that `to_dict` described."""
        return cls(np.array(values["times"], DATES if values["unit"] else float), values["unit"])

    def to_dict(self) -> dict[str, Any]:
        return {"times": self.times.astype(str).tolist(), "unit": self.unit}

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def labels(self) -> list[str]:
        """Return each step as text: a date is as long as its unit needs."""
        return labelled(self.times, self.unit)

    @cached_property
    def positions(self) -> Floats:
        """Return where each step lies: in `lag_unit`, from an arbitrary zero."""
        return self.periods(self.times) / (3600.0 if self.unit == "second" else 1.0)

    @property
    def lag_unit(self) -> str:
        """Return the unit of the time between two steps."""
        return {"": "", "second": "hours"}.get(self.unit, f"{self.unit}s")

    @cached_property
    def spacing(self) -> float:
        """Return the usual time from one step to the next, in `lag_unit`."""
        return float(np.median(np.diff(self.positions))) if len(self) > 1 else 1.0

    def describe(self) -> str:
        """Say how many steps there are and when, as in '12 months, 2020-01 to 2020-12'."""
        are_whole = self.unit not in ("", "second") and self.spacing == 1
        noun = self.unit if are_whole else "date" if self.unit else "step"
        if len(self) == 1:
            return f"1 {noun}, {self.labels[0]}"
        return f"{len(self):,} {noun}s, {self.labels[0]} to {self.labels[-1]}"

    def periods(self, times: np.ndarray) -> Floats:
        """Return the number of the period that each time is in; NaN for a missing time."""
        if not self.unit:
            return times.astype(float)
        counts = times.astype(f"datetime64[{UNITS[self.unit][0]}]").astype(np.int64)
        return np.where(np.isnan(times), np.nan, counts)

    def index(self, times: np.ndarray, *, held: bool = False) -> Ints:
        """Return the step that each time is in, or −1.

        held: a step then lasts until the next one, but no longer than steps usually do.
        """
        own, wanted = self.periods(self.times), self.periods(times)
        latest = own.searchsorted(wanted, side="right") - 1
        since = wanted - own[latest]
        length = np.median(np.diff(own)) if held and len(own) > 1 else 0.0
        return np.where((latest >= 0) & ((since == 0) | (since < length)), latest, -1)

    def including(self, times: np.ndarray) -> Self:
        """Return these steps, and one more for each other period that some times are in."""
        periods = np.unique(self.periods(times[(self.index(times) < 0) & ~np.isnan(times)]))
        return type(self)(np.sort(np.r_[self.times, self._starts(periods)]), self.unit)

    def completed(self) -> Self:
        """Return a nearly regular series with its missing steps, and any other as it is."""
        own = self.periods(self.times)
        if len(own) < 2 or (np.diff(own) % (least := np.diff(own).min())).any():
            return self
        if len(own) < _NEARLY_WHOLE * (1 + np.ptp(own) / least):
            return self
        return self.including(self._starts(np.arange(own[0], own[-1], least)))

    def _starts(self, periods: Floats) -> np.ndarray:
        if not self.unit:
            return periods
        return periods.astype(np.int64).astype(f"datetime64[{UNITS[self.unit][0]}]").astype(DATES)


def labelled(times: np.ndarray, unit: str) -> list[str]:
    """Return times as text, in ISO form if they are dates."""
    if not unit:
        return [f"{time:.12g}" for time in times.tolist()]
    code: Any = UNITS["second" if unit == "hour" else unit][0]
    return np.datetime_as_string(times, unit=code).tolist()


def grouped(step: Ints, count: int) -> list[Ints]:
    """Return the rising positions at which each of so many steps occurs. −1 is none."""
    order = np.argsort(step, kind="stable")
    return np.split(order, np.searchsorted(step[order], np.arange(count)))[1:]


def joined_times(parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Return the times of several groups of places as one; None unless they all have times."""
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if known and len(known) == len(parts) else None


def _unit_of(times: np.ndarray) -> str:
    """Return the longest unit that distinct times count in.

    Files stamp a month with its first, middle or last day, so that is told by the spacing too.
    """
    if times.dtype.kind != "M":
        return ""
    gaps = np.diff(times) / np.timedelta64(1, "D")
    for unit, (code, days) in UNITS.items():
        starts = times.astype(f"datetime64[{code}]")
        are_starts = len(times) > 1 and (starts == times).all()
        are_spaced = len(times) > 2 and gaps.min() > 0.9 * days and np.median(gaps) < 1.1 * days
        are_apart = bool((np.diff(starts) > np.timedelta64(0)).all())
        if are_apart and (are_starts or are_spaced or unit in ("day", "second")):
            return unit
    raise AssertionError("Distinct times differ by a second at least.")
