"""This family is a linear model of coregionalisation with a short and a long range.

    C_ij(h) = Σ_k σ_ik σ_jk R_k[i, j] ρ(φ_k h)

Each range has a correlation matrix R_k of its own, so two variables may rise together over
long distances and oppose each other over short ones.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.family import Blocks, Family, FamilyWords, logistic
from spamtree_engine.model.covariance.parameters import Parameter

_PARTS = ("short", "long")


class Coregional(Family):
    """All variables share a short and a long range, each with its own correlations.

    The free values are:

    - slope: log Σ_k σ_ik² φ_k^2ν;
    - share: the logit of the short range's share in that;
    - ranges: the logit of the short range over the long one, and the logarithm of the long one;
    - short, long: the inverse sinh of the Cholesky factor of R_k, with its rows scaled to have
      ones on the diagonal.
    """

    label = "A short and a long range, each with its correlations"
    description = (
        "the variables are related in one way at a short range and in another at a long one (a"
        " linear model of coregionalisation)"
    )
    univariate_description = "one variable, with a short and a long range"
    formal_description = "a linear model of coregionalisation with two ranges"
    free_names = MappingProxyType({"short_sd": "slope", "long_sd": "share"})

    def in_words(self) -> FamilyWords:
        if self.processes == 1:
            return self._two_terms_in_words()
        priors = self.priors
        return FamilyWords(
            f"{self.formal_description} (Wackernagel, 2003):",
            ["Cᵢⱼ(h) = Σₖ σᵢₖ σⱼₖ Rₖ[i, j] ρ(h / rₖ),  k = 1, 2,  r₂ ≤ r₁."],
            "Each Rₖ is a correlation matrix.",
            [
                f"The sds σᵢₖ were half-normal with scale {priors.spatial_sd:g} S, and each Rₖ was"
                " LKJ with shape 1.5.",
                self._ranges_in_words({"r₁": priors.shared_range, "r₂": priors.own_range}),
            ],
        )

    def _declare(self, noise: Sequence[Parameter]) -> Mapping[str, Sequence[Parameter]]:
        stretches = [each for part in _PARTS for each in self._stretch_parameters(part)]
        return {
            "short_sd": self._sd_parameters("short_sd"),
            "long_sd": self._sd_parameters("long_sd"),
            "ranges": [Parameter(f"{part}_range", *self.length) for part in _PARTS],
            "noise": noise,
            **{part: self._pair_parameters(f"{part}_correlation", self.pairs) for part in _PARTS},
            "stretch": stretches * bool(self.stretched.any()),
        }

    def _amplitudes(self) -> Mapping[str, ArrayLike]:
        return dict.fromkeys(("short_sd", "long_sd"), np.arange(self.processes))

    def _values(self, free: Blocks) -> Blocks:
        sds = np.sqrt(self._variances(free))
        factors = {part: self._triangle(np.sinh(free[part])) for part in _PARTS}
        rows = {k: f / np.sqrt((f**2).sum(axis=-1, keepdims=True)) for k, f in factors.items()}
        return {
            "short_sd": sds[0],
            "long_sd": sds[1],
            "ranges": np.exp(np.concatenate(self._log_ranges(free), axis=-1)),
            **{part: (f @ f.swapaxes(-1, -2))[..., *self.pairs] for part, f in rows.items()},
        }

    def _terms(self, values: Blocks) -> tuple[Floats, Floats, Floats]:
        sds = np.stack([values["short_sd"], values["long_sd"]], axis=-2)
        lower = self._triangle(np.stack([values[part] for part in _PARTS], axis=-2))
        correlation = lower + lower.swapaxes(-1, -2) - np.eye(self.processes)
        ellipses = self._ellipses(values["stretch"], np.full(2, self.stretched.any()))
        return (
            sds[..., None] * correlation * sds[..., None, :],
            values["ranges"][..., None, None] * np.ones((self.processes, self.processes)),
            ellipses[..., None, None, :],
        )

    def _log_priors(self, free: Blocks) -> list[Floats]:
        priors, variances = self.priors, self._variances(free)
        short, long = self._log_ranges(free)
        terms = [
            # Half-normal sds; the Jacobian is their product over four.
            (np.log(variances) - variances / priors.spatial_sd**2).sum(axis=0) / 2,
            self._log_range_prior(short, priors.own_range),
            self._log_range_prior(long, priors.shared_range),
            np.log(logistic(-free["ranges"][..., :1])),
        ]
        for part in _PARTS:
            # R_k is that of a Wishart matrix with q + 2 degrees of freedom, which is LKJ(1.5).
            squares = (self._triangle(np.sinh(free[part])) ** 2).sum(axis=-1)
            terms += [-(self.processes + 2) / 2 * np.log(squares), np.log(np.cosh(free[part]))]
        return terms

    def _start(self, correlation: Floats, own: float, shared: float) -> Mapping[str, ArrayLike]:
        values, axes = np.linalg.eigh(correlation)
        factor = np.linalg.cholesky((axes * (values.clip(0) + 0.3)) @ axes.T)
        below = np.arcsinh(factor / factor.diagonal()[:, None])[self.pairs]
        return {"ranges": [-abs(own - shared), max(own, shared)], "short": below, "long": below}

    def _log_ranges(self, free: Blocks) -> list[Floats]:
        ratio, long = np.split(free["ranges"], 2, axis=-1)
        return [long + np.log(logistic(ratio)), long]

    def _variances(self, free: Blocks) -> Floats:
        """Return the variances of the short and the long term, (2, …, processes)."""
        shares = logistic(np.stack([free["share"], -free["share"]]))
        return shares * np.exp(free["slope"] + self._log_extent(np.stack(self._log_ranges(free))))

    def _triangle(self, below: Floats) -> Floats:
        """Return the lower triangular matrix with these entries, and ones on the diagonal."""
        triangle = np.zeros((*below.shape[:-1], self.processes, self.processes), dtype=below.dtype)
        triangle[..., *self.pairs] = below
        return triangle + np.eye(self.processes)
