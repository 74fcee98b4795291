"""A spec is a model with every choice made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from spamtree_engine.data.domain import Domain
from spamtree_engine.data.steps import Steps
from spamtree_engine.model.covariance.families import FAMILIES
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.covariance.parameters import Parameter, ratio
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign

MOST_TURNS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """A spec defines y = Xβ + Zw + ε fully, with all that was chosen from the data.

    `model.resolve` makes one, and a run stores it. Nothing else chooses any part of a model.

    varying: the units of each covariate whose coefficient varies in space.
    deduplicated: the outcomes whose exact repeats of a place and a value count once.
    correlated: whether the outcomes' own parts may be correlated with each other.
    parameter_draws: how many draws of the parameters a prediction mixes.
    model, tree: the settings, with their open choices made.
    requested_model, requested_tree: the same as they were given.
    steps: in time, if the outcomes are dated. The tree is then that of their busiest steps.
    """

    domain: Domain
    outcomes: Sequence[Outcome]
    varying: Mapping[str, str]
    deduplicated: Sequence[str]
    correlated: bool
    parameter_draws: int
    model: Model
    tree: TreeDesign
    requested_model: Model
    requested_tree: TreeDesign
    steps: Steps | None = None

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], **settings: Any) -> Self:
        """Return the spec that `to_dict` described, given its four groups of settings."""
        return cls(
            domain=Domain.from_dict(values["domain"]),
            outcomes=[Outcome.from_dict(outcome) for outcome in values["outcomes"]],
            varying=dict(values["varying"]),
            deduplicated=list(values["deduplicated"]),
            correlated=bool(values["correlated"]),
            parameter_draws=int(values["parameter_draws"]),
            steps=Steps.from_dict(values["steps"]) if "steps" in values else None,
            **settings,
        )

    def to_dict(self) -> dict[str, Any]:
        """Describe in plain values all but the settings, which a project file holds."""
        return {
            "domain": self.domain.to_dict(),
            "outcomes": [outcome.to_dict() for outcome in self.outcomes],
            "varying": dict(self.varying),
            "deduplicated": list(self.deduplicated),
            "correlated": self.correlated,
            "parameter_draws": self.parameter_draws,
        } | ({"steps": self.steps.to_dict()} if self.steps else {})

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.model.family]

    @property
    def turns(self) -> int:
        """Return the number of turned trees among which a prediction shares out its draws."""
        return min(self.parameter_draws, MOST_TURNS)

    @property
    def smoothness(self) -> float:
        """Return the ν of the Matérn correlation."""
        assert self.model.smoothness is not None
        return float(self.model.smoothness)

    @property
    def width(self) -> int:
        """Return the width of the widest X, to which the others are padded with zeros."""
        return max(outcome.width for outcome in self.outcomes)

    @property
    def covariates_in_use(self) -> list[str]:
        """Return the covariates that are in the mean of any outcome."""
        return list(dict.fromkeys(x for own in self.outcomes for x in own.covariates_in_use))

    @property
    def processes_per_outcome(self) -> int:
        return 1 + len(self.varying)

    @property
    def processes(self) -> list[Parameter]:
        """Return the latent processes: each outcome's own, then those of its varying slopes."""
        found = []
        for outcome in self.outcomes:
            found.append(Parameter(outcome.name, outcome.model_units, outcome.scale))
            for covariate, units in self.varying.items():
                _, sd = outcome.linear_column(covariate) or (None, 1.0)
                name = f"{outcome.name}:{covariate}"
                found.append(Parameter(name, ratio(outcome.model_units, units), outcome.scale / sd))
        return found
