"""This module decides which of the knots above a cell its children still depend on.

At full depth that is all of them, and the cost of a point grows with the square of the number of
levels. But a deep cell is screened from far knots by near ones, so every few levels it keeps only
the nearest. A child's set lies within its parent's, which is all that exact integration needs.
"""

from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints

# Forgetting costs about as much as a leaf, so it is done at every third level, and last by the
# branches that are two levels above the lowest.
_PERIOD, _LAST = 3, 2
_LEAST_SHARE = 0.25


class Retained(NamedTuple):
    """These are the knots that a branch retains for its children.

    knots: entries of `Tree.knot_index`. positions: of those among all that the branch sees.
    """

    knots: Ints
    positions: Ints


def forgets(levels_below: int, seen: int, memory: int) -> bool:
    """Tell whether a branch that sees so many knots, with its own, drops some for its children."""
    return 0 < 1.25 * memory < seen and levels_below % _PERIOD == _LAST


def shares(counts: Ints) -> Floats:
    """Return each variable's share of the memory, in proportion.

    They are equal but for very sparse variables, whose nearest knots tell a small cell little.
    """
    return np.clip(10 * counts / counts.max(), _LEAST_SHARE, 1)


def nearest(coords: Floats, variable: Ints, share: Floats, box: Floats, memory: int) -> Ints:
    """Return the positions of the knots to keep: those in the (2, d) box, then the nearest.

    Variables take turns, as often as their `shares` say.
    """
    distance = (np.maximum(box[0] - coords, coords - box[1]).clip(0) ** 2).sum(axis=1)
    order = np.lexsort((distance, variable))
    grouped = variable[order]
    turn = (np.arange(len(order)) - np.searchsorted(grouped, grouped)) / share[grouped]
    kept = distance == 0
    kept[order[np.argsort(turn, kind="stable")[:memory]]] = True
    return np.flatnonzero(kept)
