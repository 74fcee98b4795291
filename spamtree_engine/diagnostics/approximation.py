"""This module compares a tree's process with the full one, in the user's units."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial.distance import cdist

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.diagnostics.divergence import MOST_DENSE_POINTS
from spamtree_engine.diagnostics.induced import InducedProcess
from spamtree_engine.diagnostics.nodes import Nodes
from spamtree_engine.errors import InputError
from spamtree_engine.prediction.targets import read_points


class Approximation:
    """An approximation is what a tree keeps of the full process, at a fit's central draw."""

    def __init__(self, process: InducedProcess, outcomes: Sequence[Layer]) -> None:
        self._process, self._outcomes = process, outcomes
        self._dataset = process.tree.dataset

    def summary(self) -> dict[str, float | int]:
        """Say how sparse the tree's precision is, and how far its process is from the full one.

        points, nonzeros: the side of the precision matrix, and its entries that are not zero.
        divergence: Kullback-Leibler, in nats, over `divergence_sites` observed sites. For
            large data it is estimated from a sample of the nodes.
        """
        points, nonzeros, _ = Nodes.of(self._process.tree).sparsity()
        nats, sites = self._process.divergence()
        return {
            "points": points,
            "nonzeros": nonzeros,
            "divergence": nats,
            "divergence_sites": sites,
        }

    def precision(self) -> sparse.csr_array:
        """Return the precision of the standardised processes at the observed sites, knots first."""
        return self._process.precision()

    def covariance(
        self, points: str | os.PathLike[str] | Source | Places, *, crs: str | None = None
    ) -> xr.Dataset:
        """Return the covariances, `tree` and `full`, of `first` at `i` with `second` at `j`."""
        dataset = self._dataset
        places, label = read_points(points, crs, self._outcomes, dataset.domain)
        names, _, scales = zip(*dataset.spec.processes, strict=True)
        coords, outcomes = dataset.domain.coords(places), len(dataset.outcomes)
        if len(places) * len(names) > MOST_DENSE_POINTS or not np.isfinite(coords).all():
            raise InputError(
                f"{label} must hold at most {MOST_DENSE_POINTS // len(names):,} points, each with"
                " coordinates, since every pair is computed. Give fewer."
            )
        sites = coords.repeat(outcomes, axis=0), np.tile(np.arange(outcomes), len(places))
        shape, scale = (len(places), len(names)) * 2, np.tile(scales, len(places))
        apart = cdist(coords, coords) * dataset.domain.diameter
        distance = ("i", "j"), apart, {"units": dataset.domain.unit}
        matrices = {"tree": self._process.induced(*sites), "full": self._process.exact(*sites)}
        return xr.Dataset(
            {
                key: (
                    ("i", "first", "j", "second"),
                    (matrix * np.outer(scale, scale)).reshape(shape),
                )
                for key, matrix in matrices.items()
            },
            {"first": list(names), "second": list(names), "distance": distance},
        )
