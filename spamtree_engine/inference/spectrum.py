"""How much a data set can tell one covariance from another, without looking at its values.

After Whittle, n observations are about as good as n independent Fourier modes, each with the
spectral matrix of its frequency as covariance. That is rough for scattered data, but it costs
microseconds, and it is right about which functions of the parameters the data fix sharply.
"""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference import small_matrices
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.dataset import Dataset

_LOWEST, _RING_RATIO = 2.0, 1.7  # frequencies, in radians across the data
_DIRECTIONS = 7
_UNRESOLVED = 0.3  # the share of the observations that count for what is finer than their spacing


class Spectrum:
    """The spectral matrices of rings of frequencies, and then of what each process leaves
    unresolved. Processes are in order of density, so each is conditioned on those that see more.

    modes: (processes, matrices), how many independent values each conditional stands for.
    """

    def __init__(self, dataset: Dataset, family: Family) -> None:
        self.family, per_site = family, family.processes // family.outcomes
        areas = np.array(
            [_area(dataset.coords[dataset.variable == i]) for i in range(family.outcomes)]
        )
        self._order = np.argsort(-(dataset.counts / areas).repeat(per_site), kind="stable")
        self._outcome = self._order // per_site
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
        """The Cholesky factors, (n, processes, processes, matrices), for (n, d) free values."""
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

    def offsets(self, free: Floats, origin: Floats) -> Floats:
        """(n, m) coordinates in which distance is Fisher's, around the `factors` of one point."""
        ratio, (rows, columns) = self.factors(free), np.tril_indices(len(origin))
        small_matrices.solve(origin[None], ratio)
        offsets, diagonal = ratio[:, rows, columns], ratio[:, columns, columns]
        offsets /= diagonal
        offsets[:, rows == columns] = np.sqrt(2) * np.log(diagonal[:, rows == columns])
        offsets *= np.sqrt(self.modes[rows])
        return offsets.reshape(len(free), -1)


def _area(coords: Floats) -> float:
    """Of the boxes that hold any of the points, on a grid with some eight points to a box."""
    sides = np.sort(np.ptp(coords, axis=0))[-2:].clip(0.01)
    side = np.sqrt(sides.prod() * min(8 / len(coords), 1.0))
    boxes = ((coords - coords.min(axis=0)) / side).astype(np.int64)
    return len(np.unique(np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1))) * side**2
