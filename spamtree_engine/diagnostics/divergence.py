"""This module computes the Kullback-Leibler divergence of a tree's process from the full one.

Both densities are products, site by site, of the full process's conditionals. The tree gives a site
only its node's parents and earlier sites, where the full process gives it all earlier sites. So

    KL(full ‖ tree) = Σ log (sd given what the tree allows / sd given all earlier sites),

and each site's term counts toward its variable. Large data are judged on some nodes of each level,
with the nearest of the earlier sites standing for all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.diagnostics.nodes import Nodes, covariance
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels.fill import JITTER, SMOOTH_JITTER
from spamtree_engine.solver.layout import latent_points
from spamtree_engine.solver.threads import serial_blas

MOST_DENSE_POINTS = 3000
_BRANCHES, _LEAVES = 6, 20  # strips that are sampled, of each level and of the leaves
_FEWEST_NEIGHBOURS = 128


class Divergence(NamedTuple):
    """A divergence is counted for each variable, in `nats` over so many `sites`.

    sampled: how many of the sites the figures rest on.
    """

    nats: Floats
    sites: Ints
    sampled: int


def divergence(
    nodes: Nodes,
    table: Table,
    on_progress: Callable[[float], None] | None = None,
    *,
    most_dense: int = MOST_DENSE_POINTS,
) -> Divergence:
    """Compute the divergence: exactly for up to `most_dense` latent points, or else estimated."""
    dataset = nodes.tree.dataset
    variable, count = dataset.variable[nodes.sites], len(dataset.outcomes)
    terms = np.full(len(variable), np.nan)
    with serial_blas():
        if len(variable) * dataset.rows.loadings.shape[1] <= most_dense:
            terms = _every_term(nodes, table)
        else:
            strips = _sampled_strips(nodes)
            for done, strip in enumerate(strips):
                if on_progress:
                    on_progress(done / len(strips))
                first, last = nodes.strip_start[strip : strip + 2]
                terms[first:last] = _terms_of_strip(nodes, table, first, last)
    stratum, known = nodes.level.repeat(np.diff(nodes.start)) * count + variable, ~np.isnan(terms)
    size = (nodes.tree.levels + 1) * count
    total = np.bincount(stratum[known], terms[known], size)
    mean = total / np.bincount(stratum[known], minlength=size).clip(1)
    nats = (mean * np.bincount(stratum, minlength=size)).reshape(-1, count).sum(axis=0)
    return Divergence(nats.clip(0), np.bincount(variable, minlength=count), int(known.sum()))


def _every_term(nodes: Nodes, table: Table) -> Floats:
    whole, each = _covariance(nodes, table, np.arange(len(nodes.sites)))
    allowed = []
    for node in range(len(nodes.above)):
        own, given = np.arange(*nodes.start[node : node + 2]), nodes.parents(node)
        points = latent_points(np.r_[given, own], each)
        block = whole[np.ix_(points, points)]
        allowed.append(_log_sds(block, len(own), each, independent=nodes.is_independent(node)))
    return np.concatenate(allowed) - _log_sds(whole, len(nodes.sites), each)


def _sampled_strips(nodes: Nodes) -> Ints:
    """Choose strips that are evenly spread through each level, and so over the map."""
    level = nodes.level[np.searchsorted(nodes.start, nodes.strip_start[:-1], side="right") - 1]
    rng, chosen = np.random.default_rng(0), []
    for value in np.unique(level):
        strips = np.flatnonzero(level == value)
        wanted = min(_LEAVES if value == nodes.tree.levels else _BRANCHES, len(strips))
        chosen += [rng.choice(part) for part in np.array_split(strips, wanted)]
    return np.array(chosen)


def _terms_of_strip(nodes: Nodes, table: Table, first: int, last: int) -> Floats:
    node = int(np.searchsorted(nodes.start, first, side="right")) - 1
    own, parents = np.arange(first, last), nodes.parents(node)
    independent = nodes.is_independent(node)
    opening = first if independent else nodes.start[node]
    given = np.r_[parents, _nearest(nodes, np.arange(opening, first), own)]
    denied = _nearest(nodes, np.delete(np.arange(opening), parents), own)
    whole, each = _covariance(nodes, table, np.r_[denied, given, own])
    allowed = whole[each * len(denied) :, each * len(denied) :]
    return _log_sds(allowed, len(own), each, independent=independent) - _log_sds(
        whole, len(own), each
    )


def _nearest(nodes: Nodes, among: Ints, to: Ints) -> Ints:
    """Return the places nearest to any of some others, with a share for each variable."""
    (coords, variable), centres = nodes.at(among), nodes.at(to)[0]
    outside = np.maximum(centres.min(axis=0) - coords, coords - centres.max(axis=0)).clip(0)
    roughly, present = (outside**2).sum(axis=1), np.flatnonzero(np.bincount(variable))
    share = max(2 * len(to), _FEWEST_NEIGHBOURS) // max(len(present), 1)
    found = [among[:0]]
    for own in (np.flatnonzero(variable == i) for i in present):
        if len(own) > 16 * share:
            own = own[np.argpartition(roughly[own], 16 * share)[: 16 * share]]
        found.append(among[own[np.argsort(cdist(coords[own], centres).min(axis=1))[:share]]])
    return np.concatenate(found)


def _covariance(nodes: Nodes, table: Table, places: Ints) -> tuple[Floats, int]:
    """Return the covariance as the solver sees it, and the number of latent points at a site."""
    sites = nodes.at(places)
    matrix = covariance(nodes.tree, table, sites, sites)
    matrix[np.diag_indices_from(matrix)] += JITTER if table.smoothness < 1 else SMOOTH_JITTER
    return matrix, len(matrix) // len(places)


def _log_sds(matrix: Floats, count: int, each: int, *, independent: bool = False) -> Floats:
    """Return the log conditional sds of the last `count` sites.

    Each is given the other sites and, unless they are independent, those before it.
    """
    try:
        own = linalg.cholesky(matrix, lower=True, check_finite=False)
        own = own[len(own) - each * count :, len(own) - each * count :]
        if independent:
            own = linalg.cholesky(own @ own.T * np.kron(np.eye(count), np.ones((each, each))))
    except linalg.LinAlgError:
        raise InputError(
            "The covariance is numerically singular at these sites. Use a rougher smoothness."
        ) from None
    return np.log(own.diagonal()).reshape(count, each).sum(axis=1)
