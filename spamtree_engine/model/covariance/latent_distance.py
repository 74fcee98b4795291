"""This family is the paper's cross-covariance, after Apanasovich and Genton (2010).

For distance h in d dimensions, and ψ_ij = (1 + δ_ij)^β with δ_ij the latent distance of i and j:

    C_ij(h) = σ_i1 σ_j1 ρ(φ h / √ψ_ij) / ψ_ij^(d/2)  +  [i = j] σ_i2² ρ(φ_i h)

The paper's ρ is exponential. Its α is fixed at one, since it only rescales δ.

There the sign of C_ij is that of σ_i1 σ_j1 at every distance, so three variables cannot be related
as (+, +, −). Two extensions mend that, and at zero both are the paper's model. The own fields are
correlated, as `correlation` describes. And a sparse variable j also gets b_ji times the own field
of each dense one i, at unit variance, so that it can follow their detail and keep its own range.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.covariance.correlation import correlation_matrix, cross_terms
from spamtree_engine.model.covariance.family import Blocks, Family, FamilyWords, logistic
from spamtree_engine.model.covariance.parameters import Parameter

if TYPE_CHECKING:
    from spamtree_engine.model.spec import Spec

_OWN_LOADING_SD = 1 / 3  # of the prior sd of a shared loading


class LatentDistance(Family):
    """Each variable has a term that it shares with the others, and one of its own.

    The free values are:

    - slope: log(σ_i1² φ^2ν + σ_i2² φ_i^2ν);
    - share: the inverse tanh of the signed root of the shared part's share in σ_i1² φ + σ_i2² φ_i.
      With the power 2ν here too, a smooth field's posterior would be a funnel, whose mode lies at
      ranges far apart;
    - own_range, shared_range: their logarithms;
    - factor: the Bartlett factor of the latent coordinates, with its diagonal on the log scale.
      Distances between real coordinates keep the table positive definite, and free ones would not;
    - power: logit β, if it is estimated;
    - own_loading: the b_ji, as they are;
    - own_correlation: the entries of the S of `correlation_matrix`. The value that is reported is
      the own fields' correlation at one place, which unlike ranges weaken.
    """

    label = "A shared part, and each variable's own"
    description = (
        "each variable has a part that it shares with the others and a part of its own (after the"
        " paper's cross-covariance)"
    )
    univariate_description = "one variable, with a short and a long range"
    formal_description = "a shared and a variable-specific term, related through latent distances"
    free_names = MappingProxyType({"loading": "slope", "own_sd": "share", "distance": "factor"})
    can_lend = True

    def __init__(self, spec: "Spec") -> None:
        outcomes = spec.processes_per_outcome * np.arange(len(spec.outcomes))
        lends = np.array([outcome.lends for outcome in spec.outcomes])
        lenders, borrowers = np.meshgrid(outcomes[lends], outcomes[~lends], indexing="ij")
        self._loans = borrowers.ravel(), lenders.ravel()
        later, earlier = np.tril_indices(len(outcomes) * spec.correlated, -1)
        self._related = outcomes[later], outcomes[earlier]
        super().__init__(spec)
        self.dimensions = spec.domain.dimensions
        self._diagonal = self.pairs[0] - 1 == self.pairs[1]
        self._sources, self._present = _sources(self.processes, self._loans, self._related)

    def in_words(self) -> FamilyWords:
        if self.processes == 1:
            return self._two_terms_in_words()
        priors, has_power = self.priors, any(x.name == "latent_power" for x in self.parameters)
        power, spread = "γ" if has_power else f"{priors.latent_power:g}", priors.spatial_sd
        divisor = "ψᵢⱼ" if self.dimensions == 2 else "ψᵢⱼ^(3/2)"
        psi = "1 + δᵢⱼ" if power == "1" else f"(1 + δᵢⱼ)^{power}"
        own, symbols = "[i = j] σᵢ′² ρ(h / rᵢ)", "The δᵢⱼ are distances between latent points."
        words = [
            f"The loadings σᵢ were normal, and the sds σᵢ′ half-normal, with scale {spread:g} S.",
            self._ranges_in_words({"r": priors.shared_range, "each rᵢ": priors.own_range}),
            "The latent points were normal, with a root mean square δ of"
            f" {priors.latent_distance:g}.",
            *["The power γ was uniform between 0 and 1."] * has_power,
        ]
        if len(self._related[0]):
            own = "Σₖ Σₗ Bᵢₖ Bⱼₗ cₖₗ ρ(h / rₖₗ),  rₖₗ² = (rₖ² + rₗ²) / 2"
            symbols += (
                " B has the variables' own sds σᵢ′ on its diagonal, and cₖₗ is a correlation"
                " matrix, reduced where the ranges differ (Kleiber and Nychka, 2012)."
            )
            words.append(
                "The correlations were normal on Fisher's z scale, with sd"
                f" {priors.own_correlation:g}."
            )
        if len(self._loans[0]):
            words.append(
                f"The other entries of B were normal with sd {_OWN_LOADING_SD * spread:.3g} S."
            )
        formulas = [
            f"Cᵢⱼ(h) = σᵢ σⱼ ρ(h / (r √ψᵢⱼ)) / {divisor} + Kᵢⱼ(h),  ψᵢⱼ = {psi},",
            f"Kᵢⱼ(h) = {own}.",
        ]
        kind = f"{self.formal_description} (Apanasovich and Genton, 2010):"
        return FamilyWords(kind, formulas, symbols, words)

    def _declare(self, noise: Sequence[Parameter]) -> Mapping[str, Sequence[Parameter]]:
        stretches = self._stretch_parameters("shared") * bool(self.stretched.any())
        for i in np.flatnonzero(self.stretched).tolist():
            stretches += self._stretch_parameters("own", f"[{self.latent[i].name}]")
        names = [process.name for process in self.latent]
        has_power = self.priors.estimate_latent_power and self.processes > 2
        return {
            "loading": self._sd_parameters("shared_loading"),
            "own_sd": self._sd_parameters("own_sd"),
            "own_range": [Parameter(f"own_range[{p.name}]", *self.length) for p in self.latent],
            "shared_range": [Parameter("shared_range", *self.length)],
            "noise": noise,
            "distance": self._pair_parameters("latent_distance", self.pairs),
            "power": [Parameter("latent_power", "", 1.0)] * has_power,
            "own_loading": [
                self.latent[j]._replace(name=f"own_loading[{names[j]},{names[i]}]")
                for j, i in zip(*self._loans, strict=True)
            ],
            "own_correlation": self._pair_parameters("own_correlation", self._related),
            "stretch": stretches,
        }

    def _amplitudes(self) -> Mapping[str, ArrayLike]:
        every = np.arange(self.processes)
        return {"loading": every, "own_sd": every, "own_loading": self._loans[0]}

    def _values(self, free: Blocks) -> Blocks:
        """Return the values. The sign of all the σ_i1 is arbitrary, so the first is positive."""
        own_range = self._log_own_range(free)
        greatest, own_sd = self._sds(free)
        shared_sd = greatest * np.tanh(free["share"])
        ellipses = self._ellipses(free["stretch"], np.r_[self.stretched.any(), self.stretched])
        overlap = cross_terms(np.exp(own_range), ellipses[..., 1:, :], self.dimensions).overlap
        correlation = correlation_matrix(self._symmetric(free["own_correlation"], self._related))
        return {
            "loading": np.where(shared_sd[..., :1].real < 0, -shared_sd, shared_sd),
            "own_sd": own_sd,
            "own_range": np.exp(own_range),
            "shared_range": np.exp(free["shared_range"]),
            "distance": self._distances(free["factor"]),
            "power": logistic(free["power"]),
            "own_correlation": (overlap * correlation)[..., *self._related],
        }

    def _sds(self, free: Blocks) -> tuple[Floats, Floats]:
        """Return σ_i1 / tanh(share), and σ_i2."""
        shared, own, share = free["shared_range"], self._log_own_range(free), free["share"]
        slope = np.exp(shared - self._log_extent(shared)) * np.tanh(share) ** 2
        slope += np.exp(own - self._log_extent(own)) / np.cosh(share) ** 2
        level = free["slope"] - np.log(slope)
        return np.exp((level + shared) / 2), np.exp((level + own) / 2) / np.cosh(share)

    def _terms(self, values: Blocks) -> tuple[Floats, Floats, Floats]:
        ellipses = self._ellipses(values["stretch"], np.r_[self.stretched.any(), self.stretched])
        amplitude, ranges = self._shared_term(values)
        stretch = np.broadcast_to(ellipses[..., :1, None, :], (*ranges.shape, 2))
        own = self._own_terms(values, ellipses[..., 1:, :])
        return (
            np.concatenate([amplitude[..., None, :, :], own[0]], axis=-3),
            np.concatenate([ranges[..., None, :, :], own[1]], axis=-3),
            np.concatenate([stretch[..., None, :, :, :], own[2]], axis=-4),
        )

    def _shared_term(self, values: Blocks) -> tuple[Floats, Floats]:
        loading, delta = values["loading"], self._symmetric(values["distance"], self.pairs)
        estimated = values["power"].shape[-1]
        psi = (1 + delta) ** (values["power"][..., None] if estimated else self.priors.latent_power)
        amplitude = loading[..., None] * loading[..., None, :] / psi ** (self.dimensions / 2)
        return amplitude, values["shared_range"][..., None] * np.sqrt(psi)

    def _own_terms(self, values: Blocks, ellipses: Floats) -> tuple[Floats, Floats, Floats]:
        """Return Σ_kl B_ik B_jl K_kl, where B has the own sds and loadings, term by term."""
        own_sd, identity = values["own_sd"], np.eye(self.processes)
        cross = cross_terms(values["own_range"], ellipses, self.dimensions)
        correlation = identity + self._symmetric(values["own_correlation"], self._related)
        loadings = identity * own_sd[..., None]
        loadings[..., *self._loans] = values["own_loading"]
        (first, second), present = self._sources, self._present
        rows, columns = np.indices(identity.shape)
        amplitude = loadings[..., rows, first] * loadings[..., columns, second]
        amplitude += loadings[..., rows, second] * loadings[..., columns, first] * (first != second)
        return (
            amplitude * correlation[..., first, second] * present,
            np.where(present, cross.ranges[..., first, second], np.inf),
            cross.stretch[..., first, second, :],
        )

    def _symmetric(self, entries: Floats, where: tuple[Ints, Ints]) -> Floats:
        """Return matrices over the processes with these entries, and zeros on the diagonal."""
        matrix = np.zeros((*entries.shape[:-1], self.processes, self.processes), entries.dtype)
        matrix[..., *where] = matrix[..., *where[::-1]] = entries
        return matrix

    def _log_priors(self, free: Blocks) -> list[Floats]:
        priors, share, factor = self.priors, free["share"], free["factor"]
        own_range, (greatest, own_sd) = self._log_own_range(free), self._sds(free)
        variance = (greatest * np.tanh(share)) ** 2 + own_sd**2
        freedom = self.processes - self.pairs[0]
        terms = [
            # Normal and half-normal sds; the Jacobian is σ_i1 σ_i2 / (2 tanh(share)).
            np.log(greatest * own_sd) - variance / (2 * priors.spatial_sd**2),
            self._log_range_prior(own_range, priors.own_range),
            self._log_range_prior(free["shared_range"], priors.shared_range),
            # Bartlett: χ on the diagonal and standard normal below it.
            self._diagonal * freedom * factor - self._bartlett(factor) ** 2 / 2,
            np.log(logistic(free["power"]) * logistic(-free["power"])),
            -((free["own_loading"] / (_OWN_LOADING_SD * priors.spatial_sd)) ** 2) / 2,
            -((free["own_correlation"] / priors.own_correlation) ** 2) / 2,
        ]
        return terms + [np.log(logistic(-free["own_range"]))] * (self.processes == 1)

    def _start(self, correlation: Floats, own: float, shared: float) -> Mapping[str, ArrayLike]:
        leading = np.linalg.eigh(correlation)[1][:, -1]
        share = np.copysign(0.3 + 0.5 * np.abs(leading), leading * np.copysign(1, leading[0]))
        if self.processes == 1:
            own, shared = -abs(own - shared), max(own, shared)
        factor = np.where(self._diagonal, -0.5, 0.0)
        return {
            "share": np.arctanh(share),
            "own_range": own,
            "shared_range": shared,
            "factor": factor,
        }

    def _log_own_range(self, free: Blocks) -> Floats:
        """Return the log own range. For a lone variable, whose terms could swap, it is shorter."""
        if self.processes == 1:
            return free["shared_range"] + np.log(logistic(free["own_range"]))
        return free["own_range"]

    def _bartlett(self, factor: Floats) -> Floats:
        return np.where(self._diagonal, np.exp(self._diagonal * factor), factor)

    def _distances(self, factor: Floats) -> Floats:
        """Return the distances between latent points that are independent and normal a priori."""
        count, (rows, columns) = self.processes, self.pairs
        triangle = np.zeros((*factor.shape[:-1], count - 1, count - 1), dtype=factor.dtype)
        triangle[..., rows - 1, columns] = self._bartlett(factor)
        from_first = np.linalg.cholesky((np.eye(count - 1) + 1) / 2)
        mixing = np.vstack([np.zeros(count - 1), from_first])
        steps = (mixing[rows] - mixing[columns]) @ triangle
        return self.priors.latent_distance * np.sqrt((steps**2).sum(axis=-1) / max(count - 1, 1))


def _sources(
    processes: int, loans: tuple[Ints, Ints], related: tuple[Ints, Ints]
) -> tuple[Ints, Bools]:
    """List for each pair of processes the pairs of own fields that their covariance comes from.

    Returns the two fields, (2, terms, processes, processes), and which entries are present.
    """
    loads, linked = np.eye(processes, dtype=bool), np.eye(processes, dtype=bool)
    loads[loans] = linked[related] = linked[related[::-1]] = True
    through = loads[:, None, :, None] & loads[None, :, None, :] & linked
    through = np.triu(through | through.swapaxes(2, 3)).reshape(processes, processes, -1)
    order = np.argsort(~through, kind="stable")[..., : through.sum(axis=-1).max()]
    present = np.take_along_axis(through, order, axis=-1)
    return np.array(np.divmod(order.transpose(2, 0, 1), processes)), present.transpose(2, 0, 1)
