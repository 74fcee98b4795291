"""The paper's cross-covariance, after Apanasovich and Genton (2010), and its priors.

For distance h in d dimensions, and ψ_ij = (1 + δ_ij)^β with δ_ij the latent distance of i and j:

    C_ij(h) = σ_i1 σ_j1 exp(−φ h / √ψ_ij) / ψ_ij^(d/2)  +  [i = j] σ_i2² exp(−φ_i h)

A range is 3/φ, the distance at which a correlation has fallen to 5%. The paper's α is fixed at one,
since it only rescales δ.
"""

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.covariance.parameters import Parameter, processes
from spamtree_engine.covariance.table import Table
from spamtree_engine.data.dataset import Dataset

NOISE_FREEDOM = 3.0
_NOISE_FLOOR = 5e-5


def log_noise_floor(variance: Floats) -> Floats:
    """A factor of the prior of τ² that falls steeply below about 0.7% of the variable's sd.

    A raster's noise would otherwise go to zero, and the gradient's rounding error grows as 1/τ⁴.
    """
    return -((_NOISE_FLOOR / variance) ** 3)


class LatentDistance:
    """Two descriptions of the parameters, and the maps from free values to values to a table.

    *Values* are what is reported and stored, in the order of `parameters`. *Free* values are
    unconstrained, and chosen to make the posterior close to Gaussian:

    - log(σ_i1² φ + σ_i2² φ_i), the slope of a variogram at zero, which dense data fix sharply;
    - the inverse tanh of the signed root of the shared part's share in that slope;
    - the logarithms of the own ranges, the shared range and the noise sds;
    - the Bartlett factor of the latent coordinates, with its diagonal on the log scale. Distances
      between real coordinates keep the table positive definite, which free distances would not;
    - logit β, if it is estimated.

    Every method takes a batch along the leading axes, and is analytic: it may be given complex
    numbers, which is how `inference.target` differentiates it.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.priors = dataset.model.priors
        self.dimensions = dataset.frame.dimensions
        latent = processes(dataset)
        self.processes = count = len(latent)
        self.outcomes = len(dataset.outcomes)
        self._pairs = np.tril_indices(count, -1)
        self._has_power = self.priors.estimate_latent_power and count > 2
        sizes = [count, count, count, 1, self.outcomes, len(self._pairs[0]), self._has_power]
        self._edges = np.cumsum(sizes)[:-1]

        length = dataset.frame.unit, dataset.frame.diameter
        self.parameters = [
            *(Parameter(f"shared_loading[{p.name}]", p.units, p.scale) for p in latent),
            *(Parameter(f"own_sd[{p.name}]", p.units, p.scale) for p in latent),
            *(Parameter(f"own_range[{p.name}]", *length) for p in latent),
            Parameter("shared_range", *length),
            *(Parameter(f"noise_sd[{o.name}]", o.model_units, o.scale) for o in dataset.outcomes),
            *(
                Parameter(f"latent_distance[{latent[j].name},{latent[i].name}]", "", 1.0)
                for i, j in np.transpose(self._pairs).tolist()
            ),
            *[Parameter("latent_power", "", 1.0)] * self._has_power,
        ]

    @property
    def noise_entries(self) -> slice:
        """Where log τ stands among the free values."""
        return slice(self._edges[3], self._edges[4])

    @property
    def share_entries(self) -> slice:
        return slice(self._edges[0], self._edges[1])

    @property
    def vanishing_entries(self) -> Ints:
        """The logarithms of what may well be nearly zero: each τ, and the Bartlett diagonal."""
        diagonal = self._edges[4] + np.flatnonzero(self._pairs[0] - 1 == self._pairs[1])
        return np.r_[self.noise_entries, diagonal]

    def entries_of(self, outcomes: Bools) -> Bools:
        """Which free values describe only these outcomes: slopes, shares, own ranges and noise."""
        own = np.tile(outcomes.repeat(self.processes // self.outcomes), 3)
        return np.r_[own, False, outcomes, np.zeros(len(self.parameters) - self._edges[4], bool)]

    def values(self, free: Floats) -> Floats:
        """Changing the sign of every σ_i1 changes nothing, so the first is reported positive."""
        slope, share, own_range, shared_range, noise, factor, power = self._split(free)
        own_range, shared_range = np.exp(self._log_ranges(own_range, shared_range))
        shared_sd = np.sqrt(np.exp(slope) * shared_range / 3) * np.tanh(share)
        own_sd = np.sqrt(np.exp(slope) * own_range / 3) / np.cosh(share)
        sign = np.where(shared_sd[..., :1].real < 0, -1.0, 1.0)
        parts = [sign * shared_sd, own_sd, own_range, shared_range[..., :1], np.exp(noise)]
        return np.concatenate([*parts, self._distances(factor), _logistic(power)], axis=-1)

    def table(self, values: Floats) -> Table:
        shared_sd, own_sd, own_range, shared_range, noise, distances, power = self._split(values)
        identity = np.eye(self.processes)
        delta = np.zeros((*values.shape[:-1], *identity.shape), dtype=values.dtype)
        delta[..., *self._pairs] = delta[..., *self._pairs[::-1]] = distances
        psi = (1 + delta) ** (power[..., None] if self._has_power else self.priors.latent_power)
        shared = shared_sd[..., None] * shared_sd[..., None, :] / psi ** (self.dimensions / 2)
        amplitude = [shared, identity * own_sd[..., None] ** 2]
        rate = [3 / shared_range[..., None] / np.sqrt(psi), identity * 3 / own_range[..., None]]
        return Table(np.stack(amplitude, axis=-3), np.stack(rate, axis=-3), noise**2)

    def log_prior(self, free: Floats) -> Floats:
        """The density of the free values, up to a constant."""
        variance = np.exp(2 * free[..., self.noise_entries])
        spread = 1 + variance / (NOISE_FREEDOM * self.priors.noise_sd**2)
        noise = np.log(variance) / 2 - (NOISE_FREEDOM + 1) / 2 * np.log(spread)
        return self.log_spatial_prior(free) + (noise + log_noise_floor(variance)).sum(axis=-1)

    def log_spatial_prior(self, free: Floats) -> Floats:
        """The part of `log_prior` that is not about the noise."""
        priors = self.priors
        slope, share, own, shared, _, factor, power = self._split(free)
        own_range, shared_range = self._log_ranges(own, shared)
        shared_reach = np.exp(slope + shared_range) / 3  # σ_i1² if the share were one
        own_variance = np.exp(slope + own_range) / 3 / np.cosh(share) ** 2
        variance = shared_reach * np.tanh(share) ** 2 + own_variance
        rows, columns = self._pairs
        diagonal, freedom = rows - 1 == columns, self.processes - rows
        terms = [
            # Normal and half-normal sds; the Jacobian is σ_i2 √shared_reach / 2.
            np.log(own_variance * shared_reach) / 2 - variance / (2 * priors.spatial_sd**2),
            -(((own_range - np.log(priors.own_range)) / priors.range_spread) ** 2) / 2,
            -(((shared - np.log(priors.shared_range)) / priors.range_spread) ** 2) / 2,
            # Bartlett: χ on the diagonal and standard normal below it.
            diagonal * freedom * factor - self._bartlett(factor) ** 2 / 2,
            np.log(_logistic(power) * _logistic(-power)),
        ]
        if self.processes == 1:
            terms.append(np.log(_logistic(-own)))
        return np.concatenate(terms, axis=-1).sum(axis=-1)

    def start(
        self, slope: Floats, share: Floats, noise: Floats, ranges: tuple[float, float]
    ) -> Floats:
        """Free values from rough guesses of the slopes, the signed roots of the shares and τ².

        ranges: the own and the shared one, as multiples of their prior medians.
        """
        own, shared = np.log(ranges) + np.log([self.priors.own_range, self.priors.shared_range])
        if self.processes == 1:
            own, shared = -abs(own - shared), max(own, shared)
        return np.concatenate(
            [
                np.log(slope),
                np.arctanh(share),
                np.full(self.processes, own),
                [shared],
                np.log(noise) / 2,
                np.where(self._pairs[0] - 1 == self._pairs[1], -0.5, 0.0),
                np.zeros(int(self._has_power)),
            ]
        )

    def mirror(self, free: Floats) -> Floats:
        """The other free values that have the same meaning."""
        mirrored = free.copy()
        mirrored[..., self.share_entries] *= -1
        return mirrored

    def _split(self, vector: Floats) -> list[Floats]:
        return np.split(vector, self._edges, axis=-1)

    def _log_ranges(self, own: Floats, shared: Floats) -> Floats:
        """A lone variable's two terms could swap roles, so its own range is the shorter."""
        if self.processes == 1:
            own = shared + np.log(_logistic(own))
        return np.stack(np.broadcast_arrays(own, shared))

    def _bartlett(self, factor: Floats) -> Floats:
        diagonal = self._pairs[0] - 1 == self._pairs[1]
        return np.where(diagonal, np.exp(diagonal * factor), factor)

    def _distances(self, factor: Floats) -> Floats:
        """Between points that are independent and normal a priori, whatever their order."""
        count, (rows, columns) = self.processes, self._pairs
        triangle = np.zeros((*factor.shape[:-1], count - 1, count - 1), dtype=factor.dtype)
        triangle[..., rows - 1, columns] = self._bartlett(factor)
        from_first = np.linalg.cholesky((np.eye(count - 1) + 1) / 2)
        mixing = np.vstack([np.zeros(count - 1), from_first])
        steps = (mixing[rows] - mixing[columns]) @ triangle
        return self.priors.latent_distance * np.sqrt((steps**2).sum(axis=-1) / max(count - 1, 1))


def _logistic(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-x))
