"""A cheap copy of the posterior of a large data set, learned from a few of its gradients.

In Whittle's form a log-likelihood is known but for the periodogram, and is linear in that. So the
copy starts as minus the divergence from the best covariance so far. Bayesian regression on the
values and gradients seen then corrects the periodogram and the number of modes in each ring.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from spamtree_engine.arrays import Floats
from spamtree_engine.inference import small_matrices
from spamtree_engine.inference.sheet import derivative
from spamtree_engine.inference.spectrum import Spectrum
from spamtree_engine.inference.target import is_plausible
from spamtree_engine.model.covariance.family import Family

# Relative errors: of the periodogram beyond chance, and of a number of modes.
_MISFIT, _MISCOUNT = 0.4, 0.5
_ROUNDING = 1e-3


class Lesson(NamedTuple):
    """The log posterior at one point, and its gradient."""

    free: Floats
    log_density: float
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Surrogate:
    """centre: the best of the lessons. origin, level: its spectral factors and log-likelihood."""

    spectrum: Spectrum
    centre: Lesson
    origin: Floats
    weights: Floats
    level: float
    flops = 0.0

    @property
    def family(self) -> Family:
        return self.spectrum.family

    @classmethod
    def fit(cls, spectrum: Spectrum, lessons: Sequence[Lesson], roughness: float = 0.1) -> Self:
        """Exact at the centre, and trusting the other lessons less the further off they are.

        roughness: the share of a change in the gradient that no weights are expected to explain.
        """
        centre = max(lessons, key=lambda lesson: lesson.log_density)
        origin, modes = spectrum.factors(centre.free[None])[0], spectrum.modes
        level = centre.log_density - float(spectrum.family.log_prior(centre.free))
        chance = 2 / modes[np.tril_indices(len(modes))[0]].clip(1.0).ravel()
        mean = np.r_[np.ones(modes.size), np.zeros(len(chance))]
        sd = np.r_[np.full(modes.size, _MISCOUNT), np.sqrt(chance + _MISFIT**2)]

        learn = partial(_equations, spectrum, origin, level, centre, roughness)
        equations = np.vstack([learn(lesson) for lesson in lessons])
        design, wanted = equations[:, :-1] * sd, equations[:, -1] - equations[:, :-1] @ mean
        # Ridge regression, in whichever of its two forms is smaller.
        if len(wanted) < len(mean):
            values, axes = linalg.eigh(design @ design.T)
            shift = axes @ (wanted @ axes / (1 + values.clip(0))) @ design
        else:
            values, axes = linalg.eigh(design.T @ design)
            shift = axes @ (wanted @ design @ axes / (1 + values.clip(0)))
        return cls(spectrum, centre, origin, mean + sd * shift, level)

    def log_density(self, free: Floats) -> Floats:
        """For (n, d) free values."""
        guess = _features(self.spectrum, self.origin, free) @ self.weights + self.level
        return guess + self.family.log_prior(free)

    def offsets(self, free: Floats) -> Floats:
        """The spectrum's, from the centre."""
        return self.spectrum.offsets(free, self.origin)

    def with_gradient(self, free: Floats) -> tuple[float, Floats]:
        if not is_plausible(free):
            return -np.inf, np.zeros_like(free)
        return self.log_density(free[None])[0], derivative(self.log_density, free)


def _equations(
    spectrum: Spectrum,
    origin: Floats,
    level: float,
    centre: Lesson,
    roughness: float,
    lesson: Lesson,
) -> Floats:
    """What a lesson says of the weights: rows of [features, result], with errors of sd one."""
    features, log_prior = partial(_features, spectrum, origin), spectrum.family.log_prior
    here, step = features(lesson.free[None])[0], np.linalg.norm(lesson.free - centre.free)
    distance = np.sqrt(max(-2 * here[: spectrum.modes.size].sum(), 0) + step**2)
    error = _ROUNDING + roughness * distance * (1 + step)
    height = lesson.log_density - log_prior(lesson.free) - level
    rows = np.r_[here, height][None] / (_ROUNDING + error * distance / 2)
    gradient = lesson.gradient - derivative(log_prior, lesson.free)
    slopes = np.c_[derivative(features, lesson.free).T, gradient]
    offsets = derivative(partial(spectrum.offsets, origin=origin), lesson.free)
    root = np.linalg.cholesky(offsets.T @ offsets + np.eye(len(gradient)))
    return np.vstack([rows, linalg.solve_triangular(error * root, slopes, lower=True)])


def _features(spectrum: Spectrum, origin: Floats, free: Floats) -> Floats:
    """Minus the divergence of each conditional, and then what multiplies each entry of the
    whitened periodogram. All are zero at the origin."""
    whitened, (rows, columns) = np.tile(origin, (len(free), 1, 1, 1)), np.tril_indices(len(origin))
    small_matrices.solve(spectrum.factors(free), whitened)
    lengths = np.einsum("nijf,nijf->nif", whitened, whitened)
    divergence = (lengths - 1) / 2 - np.log(np.einsum("niif->nif", whitened))
    weighted = whitened * spectrum.modes[:, None]
    quadratic = np.einsum("nkif,nkjf->nijf", weighted, whitened)[:, rows, columns]
    quadratic[:, rows == columns] -= spectrum.modes
    parts = -spectrum.modes * divergence, quadratic / 2
    return np.hstack([part.reshape(len(free), -1) for part in parts])
