"""Every term of a mean shares this base."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.parameters import ratio
from spamtree_engine.model.observed import Locations, Observed
from spamtree_engine.model.settings import Model


@dataclass(frozen=True, kw_only=True)
class MeanTerm(ABC):
    """A mean term is some named columns of one variable's X.

    A kind of term says when a model calls for it, and how to compute its columns. Constant and
    collinear columns are then dropped and the rest standardised, by `model.standardise`. A term's
    fields are stored with a run, so they must be plain values.

    covariate: the one that the columns come from, if any.
    units: of the columns; empty if unknown.
    resolution: a column whose sd is below this counts as constant.
    scaling: for each column in use, its mean at the observations and what it is divided by. That is
        its sd there, or more where `model.damping` has narrowed the prior of its slope.
    """

    # An auxiliary term stays for as long as its covariate is in use, and is never remarked on.
    auxiliary: ClassVar[bool] = False

    covariate: str | None = None
    units: str = ""
    resolution: float = 0.0
    scaling: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @classmethod
    @abstractmethod
    def propose(cls, observed: Observed, model: Model, notes: list[str]) -> Iterable[Self]:
        """Give the terms of this kind that a model calls for in the mean of one variable."""

    @abstractmethod
    def columns(self, at: Locations) -> dict[str, Floats]:
        """Return each column by name, (n,), in the user's units. NaN leaves a place unpredicted."""

    @property
    @abstractmethod
    def description(self) -> str:
        """Return words that complete "The mean follows …"."""

    @property
    def width(self) -> int:
        """Return the number of columns in `design`. Those beyond `scaling` are not reported."""
        return len(self.scaling)

    def values(self, at: Locations) -> list[Floats]:
        """Return all the columns, without their names."""
        return list(self.columns(at).values())

    def design(self, at: Locations) -> list[Floats]:
        """Return the columns in use, centred and divided as `scaling` says."""
        columns = self.columns(at)
        return [(columns[name] - mean) / sd for name, (mean, sd) in self.scaling.items()]

    def coefficient(self, column: str, outcome: str, units: str) -> tuple[str, str]:
        """Return the name and the units of a column's coefficient, for an outcome in `units`."""
        per = f"{units} per {self.units or f'unit of {column}'}".strip()
        return f"slope[{outcome},{column}]", ratio(units, self.units) or per

    def scaled(self, scaling: Mapping[str, Sequence[float]], slopes: Sequence[float]) -> Self:
        """Return a copy that uses these columns.

        slopes: their least-squares coefficients for one unit, as multiples of the prior sd.
        """
        return replace(self, scaling=scaling)

    def restricted(self, observed: Observed) -> Self:
        """Return the term for a part of the observations from which it was proposed."""
        return self

    def remarks(self, at: Locations, outcome: str) -> dict[str, int]:
        """Return what a reader of predictions should know, and at how many places each holds."""
        return {}
