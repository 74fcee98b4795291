"""The solver sees every covariance in one form, as a table of Matérn terms."""

from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints

# For each Matérn smoothness ν, the correlation is (1 + a·r + b·r²)·exp(−r), with these (a, b).
POLYNOMIALS = {0.5: (0.0, 0.0), 1.5: (1.0, 0.0), 2.5: (1.0, 1 / 3)}
# The r at which that has fallen to exp(−3), about 5%. It defines a range.
REACH = {0.5: 3.0, 1.5: 4.749, 2.5: 5.924}


def matern(r: Floats, smoothness: float) -> Floats:
    """Return Matérn's correlation at scaled distances."""
    linear, square = POLYNOMIALS[smoothness]
    return (1 + r * (linear + square * r)) * np.exp(-r)


def ellipse(stretch: Floats) -> Floats:
    """Return the (m0, m1, m2) of the matrix exponential of a stretch, (…, 2). Its area is one."""
    size = np.sqrt((stretch**2).sum(axis=-1, keepdims=True) + 1e-20)
    return np.concatenate([np.cosh(size), np.sinh(size) / size * stretch], axis=-1)


class Table(NamedTuple):
    """A table holds C_ij(h) = Σ_k amplitude[k, i, j] · ρ(r), and the noise of each outcome.

    For a step h = (x, y, z), and (m0, m1, m2) = metric[k, i, j]:

        r² = m0·|h|² + m1·(x² − y²) + m2·2xy

    A family of covariances is a way to fill this table; a gradient has the same shape. Outside the
    solver the arrays may have leading axes, for a batch of tables.

    amplitude: (terms, processes, processes), symmetric. metric: the same, and then 3. An entry
        whose metric is zero is absent: it has no amplitude and no gradient, and costs little.
    noise: (outcomes,), the variances τ².
    smoothness: the ν of the Matérn correlation ρ.
    """

    amplitude: Floats
    metric: Floats
    noise: Floats
    smoothness: float = 0.5

    @classmethod
    def of(
        cls,
        amplitude: Floats,
        rate: Floats,
        noise: Floats,
        stretch: Floats | None = None,
        smoothness: float = 0.5,
    ) -> "Table":
        """Build a table with r = rate·|h|, or with those circles stretched to equal ellipses.

        stretch: (…, 2), which is (cos 2α, sin 2α) times the logarithm of the ratio of the axes,
            where the long axis is at the angle α from x.
        """
        shape = ellipse(np.zeros(2) if stretch is None else -stretch)
        return cls(amplitude, rate[..., None] ** 2 * shape, noise, smoothness)

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Return all that depends on the parameters."""
        return self.amplitude, self.metric, self.noise

    @property
    def rate(self) -> Floats:
        """Return r for a unit of distance: the geometric mean along the ellipse's two axes."""
        return np.sqrt(np.sqrt(self.metric**2 @ [1.0, -1.0, -1.0]))

    @property
    def sills(self) -> Floats:
        """Return the variance of an observation of each outcome, apart from any varying slopes."""
        variances = self.amplitude.sum(axis=0).diagonal()
        return variances[:: len(variances) // len(self.noise)] + self.noise

    def at(self, distance: Floats) -> Floats:
        """Return the curves, (processes, processes, distances), at the mean `rate`."""
        terms = self.amplitude[..., None] * matern(self.rate[..., None] * distance, self.smoothness)
        return terms.sum(axis=-4)

    def over(self, steps: Floats, first: int, second: int) -> Floats:
        """Return the covariance of two processes over (…, d) steps."""
        ends, origin = steps.reshape(-1, steps.shape[-1]), np.zeros((1, steps.shape[-1]))
        covariance = self.between(origin, np.array([first]), ends, np.full(len(ends), second))
        return covariance.reshape(steps.shape[:-1])

    def semivariance(self, steps: Floats, process: int) -> Floats:
        """Return the semivariance of one process over (…, d) steps, without its noise."""
        return self.amplitude[:, process, process].sum() - self.over(steps, process, process)

    def within(self, points: Floats, first: int, second: int) -> Floats:
        """Return the covariance of two processes' means over each of n sets of (n, m, d) points."""
        others = range(points.shape[1])
        return np.mean([self.over(points - points[:, [i]], first, second) for i in others], (0, 2))

    def between(
        self, coords_a: Floats, process_a: Ints, coords_b: Floats, process_b: Ints
    ) -> Floats:
        """Return the covariances of two lists of points, (a, b)."""
        x, y, *z = (np.subtract.outer(a, b) for a, b in zip(coords_a.T, coords_b.T, strict=True))
        parts = x**2 + y**2 + sum(height**2 for height in z), x**2 - y**2, 2 * x * y
        pair, total = np.ix_(process_a, process_b), np.zeros_like(x)
        for amplitude, metric in zip(self.amplitude, self.metric, strict=True):
            squared = sum(metric[..., k][pair] * part for k, part in enumerate(parts))
            total += amplitude[pair] * matern(np.sqrt(squared), self.smoothness)
        return total
