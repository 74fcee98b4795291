"""An extra axis, such as time or depth, has labelled steps from which a selection chooses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from spamtree_engine.data.notes import warning
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.selection import describe_axis, find_steps, step_labels

_DAY = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class ExtraAxis:
    """An extra axis is a dimension that is neither of a raster's two, nor that of the stations.

    names: those by which it can be selected, the dimension's first.
    intervals: when each step begins and ends, if the file says (CF 7.1).
    stamps: the dates as the file has them.
    starts: the same, but a step that is stamped with its end has its beginning, so that July's
        mean is found under July. These are the labels, unless the stamps have a time of day.
    """

    names: Sequence[str]
    labels: Sequence[str]
    intervals: Sequence[tuple[str, str]] = ()
    stamps: Sequence[str] = ()
    starts: Sequence[str] = ()

    @classmethod
    def of(cls, dim: str, coordinate: Variable, bounds: Variable | None) -> Self:
        """Return the axis that a coordinate variable labels."""
        stamps = coordinate.labels()
        names = [dim, coordinate.name, *["time", "date"] * coordinate.is_time]
        if not (coordinate.is_time and bounds and [*bounds.sizes.values()] == [len(stamps), 2]):
            return cls(names, stamps)
        inherited = {k: v for k, v in coordinate.attributes.items() if k in ("units", "calendar")}
        edges = replace(bounds, attributes={**inherited, **bounds.attributes}).labels()
        if not all(map(_DAY.match, (*edges, *stamps))):
            return cls(names, stamps)
        intervals = [(min(pair), max(pair)) for pair in zip(edges[::2], edges[1::2], strict=True)]
        starts = [
            start if stamp.removesuffix("T00:00:00") == end.removesuffix("T00:00:00") else stamp
            for stamp, (start, end) in zip(stamps, intervals, strict=True)
        ]
        starts = step_labels(starts)
        return cls(names, stamps if "T" in stamps[0] else starts, intervals, stamps, starts)

    def choose(self, key: str | None, wanted: str) -> tuple[list[int], list[str]]:
        """Return the positions that a selection means, and notes. With no key, the only one."""
        steps, notes = self._find(key, str(wanted).strip()) if key else ([0], [])
        dim, first, last = self.names[0], self.labels[steps[0]], self.labels[steps[-1]]
        count = len(self.labels)
        which = f"position #{steps[0]} of {count:,} steps" if count > 1 else "the only step"
        note = f"took {dim} = {first}, {which}."
        if len(steps) > 1:
            note = f"combined {len(steps):,} steps of {dim}, {first} to {last}, with equal weights."
        if self.intervals:
            start, end = self.intervals[steps[0]][0], self.intervals[steps[-1]][1]
            note += f" By the file's bounds, that is from {start} until {end}."
            if wanted in self.stamps and self.stamps[steps[0]] != wanted:
                other = self.stamps.index(wanted)
                note = warning(
                    f"{note} The file stamps each step with its end. For the step that ends on "
                    f"{wanted}, say --select '{key}=#{other}'."
                )
        return steps, [note, *notes]

    def _find(self, key: str, wanted: str) -> tuple[list[int], list[str]]:
        labels = self.labels if re.search(r"\d[T ]\d", wanted) else self.starts or self.labels
        try:
            return find_steps(key, labels, wanted), []
        except UnsettledError:
            count = sum(label.startswith(wanted) for label in labels)
            if f"{wanted}T00:00:00" in labels:
                text = (
                    f"{wanted} has {count} steps, and only the hour 00:00 was taken. For the mean "
                    f"of the day, say --select '{key}={wanted}..{wanted}'."
                )
                # The hour is that of the stamp, where there is one.
                own = self.labels if f"{wanted}T00:00:00" in self.labels else labels
                return [own.index(f"{wanted}T00:00:00")], [warning(text)]
            at = wanted.replace(" ", "T")
            at = "" if not _DAY.match(at) or ".." in at else at + "T00:00:00"[len(at) - 10 :]
            around = [i for i, ends in enumerate(self.intervals) if _holds(ends, at)]
            if len(around) == 1 and count <= 1:
                return around, []
            if wanted in self.stamps:
                text = f"no step begins on {wanted}, so the one that ends then was taken."
                return [self.stamps.index(wanted)], [warning(text)]
            if labels != self.labels:  # name the steps as they can be selected
                problem = f"{key}={wanted} is no one step. {describe_axis(key, self.labels)}"
                raise UnsettledError(problem, "select", key, self.labels) from None
            raise


def _holds(interval: tuple[str, str], instant: str) -> bool:
    start, end = (edge + "T00:00:00"[len(edge) - 10 :] for edge in interval)
    return start <= instant < end
