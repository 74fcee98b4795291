"""Which way a fit will go, known from the counts alone. It imports nothing that is slow to load."""

from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign

GRADIENT_COST = 4.0  # likelihoods
THIN = 1000  # observations of each variable in the thin sample
VERY_LARGE = 300_000  # observations, below which a stand-in costs more gradients than it saves


def is_large(dataset: Dataset, design: TreeDesign) -> bool:
    """Whether the search begins on a thin sample. `design` has its open choices made.

    With independent leaves or a shallow tree, the model itself would change with the thinning.
    """
    is_deep = design.depth in (None, design.levels)
    return bool(is_deep and not design.independent_leaves and dataset.counts.max() > 4 * THIN)


def thin_design(dataset: Dataset) -> TreeDesign:
    return TreeDesign(knots=8 + 4 * len(dataset.outcomes))


def usual_leaps(parameters: int) -> int:
    return 12 + parameters // 8
