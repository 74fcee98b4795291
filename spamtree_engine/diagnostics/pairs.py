"""Variograms rest on pairs of observations, of which large data have too many to take all."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spamtree_engine.arrays import Bools, Floats, Ints

MOST_POINTS, _PILOT = 100_000, 400  # of a variable


def sampled_rows(is_wanted: Bools, rng: np.random.Generator) -> Ints:
    """Return the marked rows in random order, or a sample of them if they are very many."""
    rows = np.flatnonzero(is_wanted)
    return rng.choice(rows, min(len(rows), MOST_POINTS), replace=False)


def pairs_within(
    coords: Floats, first: Ints, second: Ints, reach: float, budget: int
) -> tuple[Ints, Ints, Floats]:
    """Return at most about `budget` pairs within reach, from two lists of rows in random order."""
    same = first is second
    near = cdist(coords[first[:_PILOT]], coords[second[-_PILOT:]]) <= reach
    allowed = budget * near.size / (near.sum() + 1)
    size = int(max(np.sqrt(allowed), allowed / max(min(len(first), len(second)), 1)))
    first, second = first[:size], second[:size]
    trees = KDTree(coords[first]), KDTree(coords[second])
    pairs = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    pairs = pairs[(pairs["v"] < reach) & ((pairs["i"] < pairs["j"]) | (not same))]
    return first[pairs["i"]], second[pairs["j"]], pairs["v"]
