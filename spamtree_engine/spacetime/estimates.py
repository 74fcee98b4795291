"""These estimates are all that a fit over time keeps, beside the draws of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.spacetime.correlation import Correlogram
from spamtree_engine.spacetime.patterns import Anomalies
from spamtree_engine.spacetime.problem import StepEvidence


class Stage(NamedTuple):
    """A stage is a fit of all the steps: the most probable covariance, and each step's evidence.

    values: of the covariance family's parameters, on the model's scale.
    """

    values: Floats
    evidence: StepEvidence


@dataclass(frozen=True, eq=False)
class TimeEstimates:
    """These come from two stages.

    alone: without the patterns. Its covariance is that of a whole step, and is the one reported.
    given: with them. Its covariance is that of what they leave.
    anomalies, correlograms: of each outcome.
    cavities: (3, observations): the mean and the variance of the field at each, given all the
        others, and the variance of its noise.
    """

    alone: Stage
    given: Stage
    anomalies: Sequence[Anomalies]
    correlograms: Sequence[Correlogram]
    cavities: Floats

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Return the estimates that `to_arrays` laid out."""

        def stage(name: str) -> Stage:
            evidence = StepEvidence(*(arrays[f"{name}_{field}"] for field in StepEvidence._fields))
            return Stage(arrays[f"{name}_values"], evidence)

        sills = arrays["sills"].tolist()
        correlograms = [Correlogram(arrays[f"correlogram_{i}"]) for i in range(len(sills))]
        anomalies = []
        for i, (sill, own) in enumerate(zip(sills, correlograms, strict=True)):
            by_step = {name: arrays[f"{name}_{i}"] for name in _BY_STEP}
            anomalies.append(Anomalies(**by_step, sill=sill, correlation=own.fitted()))
        return cls(stage("alone"), stage("given"), anomalies, correlograms, arrays["cavities"])

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"cavities": self.cavities, "sills": np.array([x.sill for x in self.anomalies])}
        for name, (values, evidence) in {"alone": self.alone, "given": self.given}.items():
            fields = evidence._asdict() | {"values": values}
            arrays |= {f"{name}_{field}": own for field, own in fields.items()}
        for i, (own, correlogram) in enumerate(zip(self.anomalies, self.correlograms, strict=True)):
            arrays |= {f"{name}_{i}": getattr(own, name) for name in _BY_STEP}
            arrays[f"correlogram_{i}"] = correlogram.sums
        return arrays


_BY_STEP = "positions", "mean", "sd", "residual"
