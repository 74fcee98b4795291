"""Any parameter of a covariance may be fixed at a known value.

A fixed value takes the place of the one that the free values stand for. The priors of the values
are independent, so the others keep theirs, and the free value that has lost its say follows its
prior alone. No method of inference needs to know of it.
"""

import difflib
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.parameters import Parameter

# What each kind of parameter may be, by the end of its name: the bounds, and those in words.
_BOUNDS = {
    ("range", "partial_sill"): (math.ulp(0.0), math.inf, "above zero"),
    ("sd", "nugget", "distance"): (0.0, math.inf, "zero or more"),
    ("correlation",): (-0.999, 0.999, "between -0.999 and 0.999"),
    ("power",): (0.0, 1.0, "from 0 to 1"),
}
_WIDEST = 1e6  # the ratio between a value and the data's own scale


class Fixed(NamedTuple):
    """These are the fixed values, on the model's scale.

    entries, values: which of the family's parameters are fixed, and at what.
    sills: (processes,), the variance of each; NaN where that is free.
    """

    entries: Ints
    values: Floats
    sills: Floats

    @classmethod
    def of(
        cls,
        given: Mapping[str, float],
        parameters: Sequence[Parameter],
        processes: Sequence[Parameter],
    ) -> Self:
        """Interpret a model's `fixed`, which is in the user's units."""
        meanings, sills = _meanings(parameters, processes), np.full(len(processes), np.nan)
        values: dict[int, tuple[str, float]] = {}
        for name, value in given.items():
            _check(name, value, meanings)
            positions, scale, is_variance = meanings[name]
            scaled = (math.sqrt(value) if is_variance else value) / scale
            if abs(scaled) > _WIDEST or (name.split("[")[0].endswith("range") and scaled < 1e-6):
                raise InputError(f"{name}={value:g} is out of all scale with the data. Check it.")
            if name.startswith("partial_sill["):
                sills[positions] = scaled**2
                continue
            for position in positions:
                if position in values:
                    raise InputError(f"{values[position][0]} and {name} fix the same. Give one.")
                values[position] = name, scaled
        return cls(np.array([*values], int), np.array([x for _, x in values.values()]), sills)

    def imposed(
        self, values: Floats, owners: Ints, variances: Callable[[Floats], Floats]
    ) -> Floats:
        """Return values with the fixed ones in their places.

        owners: for each parameter, the process whose sd it is in proportion to, or −1.
        variances: gives the variance of each process, for some values.
        """
        values[..., self.entries] = self.values
        if (scaled := (owners >= 0) & np.isfinite(self.sills)[owners]).any():
            ratios = self.sills[owners[scaled]] / variances(values)[..., owners[scaled]]
            values[..., scaled] *= np.sqrt(ratios)
        return values


class _Meaning(NamedTuple):
    """A name stands for the positions of some parameters, or of a process, and has their scale."""

    positions: list[int]
    scale: float
    is_variance: bool = False


def fixable(parameters: Sequence[Parameter], processes: Sequence[Parameter]) -> list[str]:
    """Return the names that may be fixed, with those that geostatisticians know first."""
    return list(_meanings(parameters, processes))


def subjects(name: str) -> list[str]:
    """Return the variables in a parameter's name: a and b for "own_correlation[a,b]"."""
    return [x for x in name.partition("[")[2].removesuffix("]").split(",") if x]


def is_about(name: str, outcomes: Collection[str]) -> bool:
    """Tell whether a parameter's name speaks of no other variables than these."""
    whole = name.partition("[")[2].removesuffix("]")
    return whole in outcomes or all(x.partition(":")[0] in outcomes for x in subjects(name))


def _meanings(
    parameters: Sequence[Parameter], processes: Sequence[Parameter]
) -> dict[str, _Meaning]:
    own = {x.name: _Meaning([i], x.scale) for i, x in enumerate(parameters)}
    found = {
        name.replace("noise_sd", "nugget", 1): meaning._replace(is_variance=True)
        for name, meaning in own.items()
        if name.startswith("noise_sd[")
    }
    for i, process in enumerate(processes):
        found[f"partial_sill[{process.name}]"] = _Meaning([i], process.scale, True)
    ranges = [x for name, x in own.items() if name.partition("[")[0].endswith("_range")]
    if len(processes) == 1:  # two terms with one range are one term
        every = [position for x in ranges for position in x.positions]
        found[f"range[{processes[0].name}]"] = _Meaning(every, ranges[0].scale)
    return found | own


def _check(name: str, value: float, known: Collection[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
        guess = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"This model has no parameter {name} to fix.{guess} Use one of: {', '.join(known)}."
        )
    for endings, (low, high, words) in _BOUNDS.items():
        if name.partition("[")[0].endswith(endings) and not low <= value <= high:
            raise InputError(f"{name} cannot be fixed at {value:g}. Give a value that is {words}.")
