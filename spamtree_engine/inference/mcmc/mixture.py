"""A mixture of Student's t distributions is the picture of the posterior that guides proposals."""

import numpy as np
from scipy.special import softmax

from spamtree_engine.arrays import Floats

_FREEDOM = 6.0  # tails heavier than the posterior's, or a chain would stick in those
_MOST_COMPONENTS, _DRAWS_PER_DIMENSION = 8, 3  # independent draws that a component needs
_EM_STEPS = 12


class Mixture:
    """Each component has a weight, a centre (d,) and a shape matrix (d, d)."""

    def __init__(self, weights: Floats, centres: Floats, shapes: Floats) -> None:
        values, axes = np.linalg.eigh(shapes)
        sds = np.sqrt(values.clip(1e-14 * values.max()))
        self.centres, self._scales = centres, axes * sds[:, None]
        self._whiten = axes / sds[:, None]
        self._log_heights = np.log(weights) - np.log(sds).sum(axis=1)

    @classmethod
    def fit(cls, x: Floats, worth: float, rng: np.random.Generator) -> "Mixture":
        """Fit (n, d) points by EM, with as many components as `worth` independent draws support.

        Each shape is shrunk toward the overall covariance, as if by d further draws.
        """
        (count, size), overall = x.shape, np.cov(x.T) + 1e-12 * np.eye(x.shape[1])
        k = int(np.clip(worth / (_DRAWS_PER_DIMENSION * size), 1, _MOST_COMPONENTS))
        fitted = cls(np.ones(k), rng.choice(x, k, replace=False), np.tile(overall, (k, 1, 1)))
        for _ in range(_EM_STEPS if k > 1 else 1):
            shares = worth / count * softmax(fitted._components(x)[0], axis=0)
            totals = shares.sum(axis=1) + 1e-9
            centres = shares @ x / totals[:, None]
            offsets = x - centres[:, None]
            scatter = (shares[..., None] * offsets).mT @ offsets
            shapes = (scatter + size * overall) / (totals + size)[:, None, None]
            fitted = cls(totals + 1, centres, shapes)
        return fitted

    def propose(self, x: Floats, steps: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Move (n, d) points reversibly under the mixture q, and return log q(x) − log q(new) too.

        Given x, it draws a component and the t's latent scale s, which leaves a Gaussian. Along its
        axes it takes a preconditioned Crank-Nicolson step, z′ = √(1 − h²)·z + h·√s·ε (Cotter,
        Roberts, Stuart and White, 2013). steps: (n, d), each h. At one, z′ is an independent draw.
        """
        log_parts, z = self._components(x)
        k = np.argmax(log_parts + rng.gumbel(size=log_parts.shape), axis=0)
        z = z[k, np.arange(len(x))]
        latent = (_FREEDOM + (z**2).sum(axis=1)) / rng.chisquare(_FREEDOM + x.shape[1], len(x))
        z = np.sqrt(1 - steps**2) * z + steps * np.sqrt(latent)[:, None] * rng.standard_normal(
            z.shape
        )
        new = self.centres[k] + (self._scales[k] @ z[..., None])[..., 0]
        return new, np.logaddexp.reduce(log_parts) - np.logaddexp.reduce(self._components(new)[0])

    def _components(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each component's weighted log density (k, n), and standard scores (k, n, d)."""
        z = (x - self.centres[:, None]) @ self._whiten
        tails = (_FREEDOM + x.shape[1]) / 2 * np.log1p((z**2).sum(axis=-1) / _FREEDOM)
        return self._log_heights[:, None] - tails, z
