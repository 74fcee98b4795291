"""The steps of a span are joined into one value a place: their mean, sum, minimum or maximum."""

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.notes import warning
from spamtree_engine.io.wording import counted

_WORDS = {"mean": "mean", "sum": "sum", "min": "minimum", "max": "maximum"}


class Combination:
    """A combination gathers arrays of one shape, a step at a time, and leaves out their gaps.

    how: the source's setting `combine`.
    """

    def __init__(self, shape: tuple[int, ...], how: str | None) -> None:
        self._how = how or "mean"
        self._join = {"min": np.fmin, "max": np.fmax}.get(self._how, np.add)
        self._values = np.full(shape, 0.0 if self._join is np.add else np.nan)
        self._counts = np.zeros(shape, dtype=np.int64)

    def add(self, steps: Floats) -> None:
        """Take in whole steps, of shape (any number, *shape)."""
        known = np.isfinite(steps)
        steps = np.where(known, steps, 0.0) if self._join is np.add else steps
        self._join(self._values, self._join.reduce(steps), out=self._values)
        self._counts += known.sum(axis=0)

    def add_at(self, places: Ints, values: Floats) -> None:
        """Take in single valid values, each one step at one of the places."""
        self._join.at(self._values, places, values)
        np.add.at(self._counts, places, 1)

    @property
    def short(self) -> int:
        """Return the number of places that have some steps, but fewer than others have."""
        counts = self._counts
        return int(np.count_nonzero((counts > 0) & (counts < counts.max(initial=0))))

    def result(self, name: str, steps: int = 0) -> tuple[Floats, list[str]]:
        """Return the values, and notes on how many steps each rests on.

        A sum with a step missing would be too low, so it is a gap.

        steps: how many the span has, if all places share them.
        """
        counts, most = self._counts, int(self._counts.max(initial=0))
        values = np.where(counts > 0, self._values, np.nan)
        if not most:
            return values, []
        if self._how == "mean":
            values /= np.maximum(counts, 1)
        least, word = counts[counts > 0].min(), _WORDS[self._how]
        if least < most and self._how != "sum":
            return values, [
                f"each value of {name!r} is the {word} of {least:,} to {most:,} steps, without the "
                f"gaps; a {word} of few may not stand for the whole span."
            ]
        notes = [f"each value of {name!r} is the {word} of {counted(most, 'step')}."]
        if self._how == "sum" and most < steps:
            notes = [warning(f"no sum of {name!r} has more than {most:,} of the {steps:,} steps.")]
        if short := self.short:
            values[counts < most] = np.nan
            notes.append(
                warning(
                    f"{name!r} lacks some steps at {counted(short, 'place')}, where the sum would "
                    "be too low and is left out. To keep them, say FILE::combine=mean."
                )
            )
        return values, notes
