"""The spectral density of a covariance is computed in the bands that a data set can resolve.

Whittle's approximation takes n observations as n independent Fourier modes, each with the spectral
matrix of its frequency as covariance. That is rough for scattered data, but it costs microseconds,
and it is right about which functions of the parameters the data fix sharply. A Matérn term with
amplitude a, smoothness ν and metric M has the density 4πν·a·|M|^−½ (1 + ωᵀM⁻¹ω)^−(ν+1).
"""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.whittle import small_matrices
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.dataset import Dataset

_LOWEST, _RING_RATIO = 2.0, 1.7  # frequencies, in radians across the data
_DIRECTIONS = 7  # in each ring, if there is anisotropy
_UNRESOLVED = 0.3  # the share of the observations that count for what is finer than their spacing


class Spectrum:
    """A spectrum has a matrix for each ring of frequencies and each process's unresolved rest.

    Processes are in order of density, so each is conditioned on those that resolve more.

    modes: (processes, matrices), how many independent values each conditional stands for.
    """

    def __init__(self, dataset: Dataset, family: Family) -> None:
        self.family, per_site = family, family.processes // family.outcomes
        areas = np.array(
            [_area(dataset.coords[dataset.variable == i]) for i in range(family.outcomes)]
        )
        self._order = np.argsort(-(dataset.counts / areas).repeat(per_site), kind="stable")
        self._outcome, self.lower = self._order // per_site, np.tril_indices(family.processes)
        counts = dataset.counts[self._outcome]
        self._density = counts / areas[self._outcome]
        self._finest = np.sqrt(4 * np.pi * self._density)

        rings = max(round(np.log(self._finest[0] / _LOWEST) / np.log(_RING_RATIO)), 2)
        edges = np.geomspace(min(_LOWEST, self._finest[0] / 3), self._finest[0], 1 + rings)
        angles = np.linspace(0, 2 * np.pi, _DIRECTIONS if family.stretched.any() else 1, False)
        directions = np.array([np.ones(len(angles)), -np.cos(angles), -np.sin(angles)])
        self._waves = np.kron(edges[1:] * edges[:-1], directions)
        shares = np.diff(np.minimum(edges / self._finest[:, None], 1) ** 2)
        shares = (1 - _UNRESOLVED) * shares.repeat(len(angles), axis=1) / len(angles)
        self.modes = np.c_[shares, _UNRESOLVED * np.eye(len(counts))] * counts[:, None] / per_site

    def factors(self, free: Floats) -> Floats:
        """Return the Cholesky factors, (n, processes, processes, matrices), at (n, d) points."""
        table, order = self.family.table(self.family.values(free)), self._order
        amplitude, metric = (array[:, :, order][:, :, :, order] for array in table.arrays[:2])
        nu, determinant = table.smoothness, metric**2 @ [1.0, -1.0, -1.0]
        squared_rate, own, rings = np.sqrt(determinant), np.arange(len(order)), self._waves.shape[1]

        matrices = np.zeros((len(free), len(order), *self.modes.shape))
        height = np.ascontiguousarray(4 * np.pi * nu * amplitude / squared_rate)
        inverse = np.ascontiguousarray(metric / determinant[..., None])
        small_matrices.add_rings(height, inverse, self._waves, round(nu + 0.5), matrices)
        beyond = (1 + self._finest**2 / squared_rate[..., None]) ** -nu
        matrices[..., rings:] = (np.tril(amplitude)[..., None] * beyond).sum(axis=1)
        diagonal = matrices[:, own, own]
        diagonal[..., rings:] += table.noise[:, self._outcome, None]
        diagonal[..., :rings] += (diagonal[:, own, rings + own] / self._density)[..., None]
        matrices[:, own, own] = diagonal * (1 + 1e-9)
        small_matrices.cholesky(matrices)
        return matrices

    def residuals(self, factors: Floats, origin: Floats) -> Floats:
        """Return how n spectra differ from one other, (n, m). Their factors are overwritten.

        Near the origin, the squared length of a row is twice the Kullback-Leibler divergence.
        """
        rows, columns = self.lower
        small_matrices.solve(origin[None], factors)
        diagonal = factors[:, columns, columns]
        residuals = factors[:, rows, columns] / diagonal
        residuals[:, rows == columns] = np.sqrt(2) * np.log(diagonal[:, rows == columns])
        return (residuals * np.sqrt(self.modes[rows])).reshape(len(factors), -1)


def _area(coords: Floats) -> float:
    """Return the area of the boxes that hold a point, on a grid with some eight points to a box."""
    sides = np.sort(np.ptp(coords, axis=0))[-2:].clip(0.01)
    side = np.sqrt(sides.prod() * min(8 / len(coords), 1.0))
    boxes = ((coords - coords.min(axis=0)) / side).astype(np.int64)
    return len(np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1))) * side**2
