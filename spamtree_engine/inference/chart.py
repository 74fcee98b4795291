"""The coordinates in which `collapsed` moves."""

from collections.abc import Sequence

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.laplace import Laplace
from spamtree_engine.inference.mixture import Mixture
from spamtree_engine.inference.sheet import Sheet
from spamtree_engine.inference.spectrum import Spectrum
from spamtree_engine.inference.target import WILDEST
from spamtree_engine.model.covariance.family import Family

_MARGIN = 1e-6
_FURTHEST = 8.0  # from the mode, in any free value, that the sheet follows


class Chart:
    """Free values, with those that have an edge at infinity pulled back to a finite one.

    Data seldom rule out a noise, a latent distance or an own part of nearly zero. On the free scale
    that is a long tail, in which a chain sticks. Here it is a short stretch up to a wall, and a
    proposal beyond the wall is rejected at no cost. So logarithms are undone, and a share becomes
    an angle.

    The posterior also has two mirror images, and one more wall keeps to that of `mode`.

    spectrum: of large data, whose sheet is then straightened as well.
    """

    def __init__(self, family: Family, mode: Floats, spectrum: Spectrum | None = None) -> None:
        self._logs, self._shares = family.vanishing_entries, family.signed_entries
        self._mode, self._side = mode, self._pull_in(mode)[self._shares]
        self._sheet = spectrum and Sheet(spectrum, self._pull_in(mode), self._tame)

    def point(self, free: Floats) -> Floats:
        x = self._pull_in(free)
        return self._sheet.straighten(x) if self._sheet else x

    def free(self, x: Floats) -> Floats:
        """Of (n, d) points. Those beyond a wall get NaN."""
        x = self._sheet.bend(x) if self._sheet else x
        angles = x[:, self._shares]
        within = (np.abs(angles) < np.pi / 2).all(axis=1) & (angles @ self._side >= 0)
        plausible = np.abs(np.delete(x, self._logs, axis=1)).max(axis=1) < WILDEST
        inside = within & plausible & (x[:, self._logs] > 0).all(axis=1)
        return self._let_out(np.where(inside[:, None], x, np.nan))

    def log_stretch(self, free: Floats) -> Floats:
        """The log Jacobian, by which a density of the free values exceeds that in the chart."""
        return np.log(self._slopes(free)).sum(axis=-1)

    def carry(self, modes: Sequence[Laplace]) -> Mixture:
        free = np.array([laplace.mode for laplace in modes])
        scales = self._slopes(free)[..., None] * [laplace.scale for laplace in modes]
        heights = [laplace.log_density for laplace in modes] - self.log_stretch(free)
        return Mixture.of(self.point(free), scales, heights)

    def _pull_in(self, free: Floats) -> Floats:
        x = free.copy()
        x[..., self._logs] = np.exp(free[..., self._logs])
        x[..., self._shares] = np.arctan(np.sinh(free[..., self._shares]))
        return x

    def _let_out(self, x: Floats) -> Floats:
        free = x.copy()
        free[..., self._logs] = np.log(x[..., self._logs])
        free[..., self._shares] = np.arcsinh(np.tan(x[..., self._shares]))
        return free

    def _tame(self, x: Floats) -> Floats:
        """Free values that can be computed with, even for points beyond a wall."""
        x = x.copy()
        x[..., self._logs] = np.abs(x[..., self._logs]) + _MARGIN**2
        x[..., self._shares] = x[..., self._shares].clip(_MARGIN - np.pi / 2, np.pi / 2 - _MARGIN)
        return self._let_out(x).clip(self._mode - _FURTHEST, self._mode + _FURTHEST)

    def _slopes(self, free: Floats) -> Floats:
        slopes = np.ones_like(free)
        slopes[..., self._logs] = np.exp(free[..., self._logs])
        slopes[..., self._shares] = 1 / np.cosh(free[..., self._shares])
        return slopes
