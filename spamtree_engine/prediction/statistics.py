"""This module names the statistics that can be asked of a predictive distribution."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine.errors import InputError
from spamtree_engine.model.checks import check_names

_RAREST = 1e-6
WITHOUT_NOISE = {"noise": "excluded"}


class Statistic(NamedTuple):
    """A statistic has a kind, and as its value a quantile's probability or a threshold."""

    kind: Literal["mean", "sd", "quantile", "above", "covered", "extrapolation", "persistent"]
    value: float = 0.0

    @property
    def suffix(self) -> str:
        if self.kind == "quantile":
            return "q" + f"{self.value:.9f}"[2:].rstrip("0").ljust(3, "0")
        return f"above_{self.value:.12g}" if self.kind == "above" else self.kind

    def describe(self, name: str, units: str, *, noise: bool = True) -> dict[str, str]:
        """Return the attributes of this statistic of a variable."""
        words = {
            "mean": "mean",
            "sd": "standard deviation",
            "quantile": "median" if self.value == 0.5 else f"{100 * self.value:.9g}% quantile",
            "above": f"probability of exceeding {self.value:.12g} {units}".strip(),
            "covered": "share of the area at which the covariates are known",
            "extrapolation": "extrapolation: 0 none, 1 in place, 2 in a covariate, 3 in both",
        }
        units = units if self.kind in ("mean", "sd", "quantile") else ""
        return variable_attributes(f"{name}, {words[self.kind]}", units, noise=noise)


def variable_attributes(long_name: str, units: str, *, noise: bool) -> dict[str, str]:
    """Return the attributes of a result, which say so if it leaves out the noise."""
    if noise:
        return {"long_name": long_name, "units": units}
    return {"long_name": f"{long_name}, without noise", "units": units, **WITHOUT_NOISE}


MEAN, EXTRAPOLATION = Statistic("mean"), Statistic("extrapolation")
PERSISTENT = Statistic("persistent")  # as in `Predictive`; for means over spans, and never shown
USUAL = (MEAN, Statistic("sd"), *(Statistic("quantile", p) for p in (0.025, 0.5, 0.975)))


def requested(
    names: Collection[str],
    quantiles: ArrayLike = (),
    above: Mapping[str, ArrayLike] | None = None,
    extrapolation: bool = False,
) -> dict[str, list[Statistic]]:
    """Return for each variable the usual statistics, and then those asked for."""
    probabilities, above = _numbers(quantiles, "A quantile"), {} if above is None else above
    for probability in probabilities:
        if not _RAREST <= probability <= 1 - _RAREST:
            raise InputError(
                f"There is no quantile {probability:g}. Give a probability between 0 and 1, such as"
                " 0.9 for the 90% quantile."
            )
    if not isinstance(above, Mapping):
        first = next(iter(names))
        raise InputError(f"Say which variable a threshold is for, as in {{{first!r}: 30}}.")
    check_names("A threshold", above, "an outcome", list(names))
    shared = [*USUAL, *(Statistic("quantile", round(p, 9)) for p in probabilities)]
    thresholds = {name: _numbers(above.get(name, ()), "A threshold") for name in names}
    return {
        name: list(dict.fromkeys([*shared, *(Statistic("above", value) for value in own)]))
        + ([EXTRAPOLATION] if extrapolation else [])
        for name, own in thresholds.items()
    }


def _numbers(given: ArrayLike, what: str) -> list[float]:
    try:
        numbers = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be a number, not {given!r}. Give one, or a list of them.")
    return numbers.tolist()
