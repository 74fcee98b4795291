"""These rules say from the counts alone which way a fit will go. They import nothing slow."""

from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign

GRADIENT_COST = 4.0  # likelihoods
THIN = 1000  # observations of each variable in the thin sample
VERY_LARGE = 300_000  # observations, below which dense patches cost more gradients than they save
LIKELIHOODS_PER_DRAW = 6  # that `collapsed` usually needs for each effective draw
WARM_UP_ROUNDS, ROUND_GRADIENTS = 3, 12  # to fit its surrogate; and the most gradients in a round


def is_large(dataset: Dataset, design: TreeDesign) -> bool:
    """Say whether the search begins on a thin sample. `design` has its open choices made.

    With independent leaves or a shallow tree, the model itself would change with the thinning.
    """
    is_deep = design.depth in (None, design.levels)
    return bool(is_deep and not design.independent_leaves and dataset.counts.max() > 4 * THIN)


def chains(dataset: Dataset, settings: Inference) -> int:
    """Return the number of chains. Each needs its own warm-up, which large data make dear."""
    return settings.chains or (2 if dataset.counts.max() > 4 * THIN else 4)


def thin_design(dataset: Dataset) -> TreeDesign:
    return TreeDesign(knots=8 + 4 * len(dataset.outcomes))


def first_gradients(parameters: int) -> int:
    """Return the usual number of gradients in the search from both starts."""
    return 24 + 3 * parameters


def later_gradients(parameters: int) -> int:
    """Return the usual number of gradients from a subsample's mode to the next."""
    return 12 + parameters // 8
