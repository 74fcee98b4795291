"""Expectation propagation stands a Gaussian site in for each observation that is not Gaussian.

One pass of the solver gives every row's cavity N(m_i, v_i): the field there, given the other sites.
Each site is then set so that, with its cavity, it has the mean and the variance that the likelihood
would give. All are updated at once, with damping (Minka, 2001; van Gerven and others, 2009). With
Z_i = ∫ p(y_i | f) N(f; m_i, v_i) df, and s_i and D_i the site's value and variance,

    log p(y | θ) ≈ log p(s | θ) + Σ_i [log Z_i − log N(s_i; m_i, v_i + D_i)].

At a fixed point its gradient in the covariance is that of the first term, and in τ² that of the
log Z_i (Rasmussen and Williams, *Gaussian Processes for Machine Learning*, section 5.5.2).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Likelihood, Measurements, Sites
from spamtree_engine.model.likelihood.base import Tilted
from spamtree_engine.solver.solver import Marginal, Solver, Sweep
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.tree.build import build_tree

# The bounds of a variance on the model's scale. Student's t may ask for a negative precision, and
# then gets the widest site, which still has the right mean.
_NARROWEST, _WIDEST = 1e-9, 1e4
_MOST_PASSES, _LEAST_STEP = 60, 0.1
# How far from their fixed point the sites may be, as twice a Kullback-Leibler divergence: for a
# gradient; for a value, whose error is of second order; and more for each row, squared.
FOR_GRADIENT, FOR_VALUE, _FOR_ROWS = 1e-4, 0.1, 1e-11
_DIFFERENCE = 1e-3  # of τ², relative
_BLOCK = 4096  # rows whose quadrature stays in the processor's cache


class Block(NamedTuple):
    """A block is some observations of one outcome. Its methods work on the model's scale."""

    outcome: int
    rows: Ints
    likelihood: Likelihood
    data: Measurements
    centre: Floats | float
    scale: float

    def tilted(self, mean: Floats, variance: Floats, noise: Floats) -> Tilted:
        """Return what the likelihood does, from arrays for every row and every outcome."""
        f, squared = self.centre + self.scale * mean[self.rows], self.scale**2
        log_mass, slope, curvature = self.likelihood.tilted(
            self.data, f, squared * variance[self.rows], squared * noise[self.outcome]
        )
        return Tilted(log_mass, self.scale * slope, squared * curvature)


def blocks_of(dataset: Dataset, rows: Ints) -> Iterator[Block]:
    """Group some rows of a data set by their outcomes."""
    assert dataset.measurements is not None
    for i, outcome in enumerate(dataset.outcomes):
        own = rows[dataset.variable[rows] == i]
        for part in (own[start : start + _BLOCK] for start in range(0, len(own), _BLOCK)):
            data = dataset.measurements.take(part)
            known = 0.0 if dataset.offset is None else outcome.scale * dataset.offset[part]
            yield Block(i, part, outcome.likelihood, data, outcome.centre + known, outcome.scale)


class Evidence(NamedTuple):
    """This is the approximation for one table. A singular table has no gradient."""

    marginal: Marginal
    gradient: Table | None


class Propagation:
    """This keeps a solver's latest sites, from which those of the next table begin.

    converged: whether the latest sites reached their fixed point.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver, self.sites, self.converged = solver, solver.dataset.sites, True
        self._rows = np.flatnonzero(~solver.dataset.is_gaussian)
        self._blocks = list(blocks_of(solver.dataset, self._rows))

    def run(
        self, table: Table, tolerance: float, on_pass: Callable[[], None] = lambda: None
    ) -> Evidence:
        """Iterate to the fixed point. Steps shorten whenever a pass brings it no nearer."""
        sites, rows, step, before = self.sites, self._rows, 1.0, np.inf
        tolerance += _FOR_ROWS * len(rows) ** 2
        noise = table.noise[self.solver.dataset.variable]
        for _ in range(_MOST_PASSES):
            on_pass()
            sweep, own = self.solver.with_sites(sites).leave_one_out(table), sites
            widths = sites.variance + sites.nugget_weight * noise
            mean, variance = cavities(sweep, sites)
            with np.errstate(all="ignore"):
                tilted = self._tilted(mean, variance, table.noise)
                old = 1 / widths[rows], sites.value[rows] / widths[rows]
                new = _matching(mean[rows], variance[rows], tilted)
                distance = _distance(mean[rows], variance[rows], old, new)
            if sweep.gradient is None or not np.isfinite(distance + tilted.log_mass.sum()):
                return Evidence(replace(sweep.marginal, log_likelihood=-np.inf), None)
            step = max(step / 2, _LEAST_STEP) if distance > before else min(step * 1.2, 1.0)
            precision, shift = np.array(old) + step * (np.array(new) - old)
            sites, before = self._updated(sites, shift / precision, 1 / precision, noise), distance
            if distance < tolerance:
                break
        self.sites, self.converged = sites, distance < tolerance
        return self._evidence(sweep, own, mean, variance, tilted)

    def _tilted(self, mean: Floats, variance: Floats, noise: Floats) -> Tilted:
        def of(block: Block) -> Tilted:
            with np.errstate(all="ignore"):
                return block.tilted(mean, variance, noise)

        return Tilted(*np.hstack(list(in_parallel(of, self._blocks, self.solver.threads))))

    def _updated(self, sites: Sites, value: Floats, width: Floats, noise: Floats) -> Sites:
        """Return new sites, which follow τ² as far as they can, and so suit nearby tables too."""
        dataset, rows, arrays = self.solver.dataset, self._rows, np.array(sites)
        assert dataset.measurements is not None
        most = width / noise[rows].clip(_NARROWEST)
        weight = np.minimum(dataset.measurements.nugget_weight[rows], most)
        arrays[:, rows] = value, (width - weight * noise[rows]).clip(0), weight
        return Sites(*arrays)

    def _evidence(
        self, sweep: Sweep, sites: Sites, mean: Floats, variance: Floats, tilted: Tilted
    ) -> Evidence:
        """Replace the sites' own parts of the log-likelihood and of its slope in τ²."""
        assert sweep.gradient is not None
        rows, noise = self._rows, sweep.marginal.table.noise
        residual, total = sweep.residual[rows], sweep.variance[rows]
        of_sites = -(residual**2 / total + np.log(2 * np.pi * total)) / 2
        height = sweep.marginal.log_likelihood + (tilted.log_mass - of_sites).sum()
        slopes = sweep.gradient.noise * (noise > 0)
        if noise[outcome := self.solver.dataset.variable[rows]].any():
            rise = self._tilted(mean, variance, noise * (1 + _DIFFERENCE)).log_mass
            rise -= self._tilted(mean, variance, noise * (1 - _DIFFERENCE)).log_mass
            change = rise / (2 * _DIFFERENCE * noise[outcome].clip(_NARROWEST))
            change -= sites.nugget_weight[rows] * ((residual / total) ** 2 - 1 / total) / 2
            slopes += np.bincount(outcome, change, len(noise)) * (noise > 0)
        marginal = replace(sweep.marginal, log_likelihood=float(height))
        return Evidence(marginal, sweep.gradient._replace(noise=slopes))


def cavities(sweep: Sweep, sites: Sites) -> tuple[Floats, Floats]:
    """Return the mean and the variance of the field at each row, given the other rows' sites."""
    noise = sweep.marginal.table.noise[sweep.marginal.solver.dataset.variable]
    own = sites.variance + sites.nugget_weight * noise
    return sites.value - sweep.residual, (sweep.variance - own).clip(_NARROWEST)


def with_sites(dataset: Dataset, posterior: Posterior, threads: int | None = None) -> Dataset:
    """Return a data set with the sites of a fit, which are worked out if it has none."""
    if dataset.is_gaussian.all():
        return dataset
    if posterior.sites is not None:
        return dataset.with_sites(Sites(*posterior.sites))
    propagation = Propagation(Solver(build_tree(dataset), threads=threads))
    propagation.run(posterior.central_table(dataset), FOR_GRADIENT)
    return dataset.with_sites(propagation.sites)


def _matching(mean: Floats, variance: Floats, tilted: Tilted) -> tuple[Floats, Floats]:
    """Return the precision, and that times the value, of the sites with the tilted moments."""
    width = (1 / tilted.curvature.clip(1e-300) - variance).clip(_NARROWEST, _WIDEST)
    return 1 / width, (mean + tilted.slope * (variance + width)) / width


def _distance(
    mean: Floats, variance: Floats, old: tuple[Floats, Floats], new: tuple[Floats, Floats]
) -> float:
    """Return about twice the divergence between the marginals that two sets of sites give."""
    precisions = 1 / variance + np.array([old[0], new[0]])
    means = (mean / variance + np.array([old[1], new[1]])) / precisions
    change = (
        np.diff(means, axis=0) ** 2 * precisions[1] + np.diff(np.log(precisions), axis=0) ** 2 / 2
    )
    return float(change.sum())
