"""These rules say from the counts alone which way a fit will go. They import nothing slow."""

from itertools import compress

from spamtree_engine.arrays import Bools
from spamtree_engine.errors import InputError
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign

GRADIENT_COST = 4.0  # likelihoods
PROPAGATION_COST = 5.0  # times that of Gaussian data, for a value or for a gradient
THIN = 1000  # observations of each variable in the thin sample
VERY_LARGE = 300_000  # observations, below which dense patches cost more gradients than they save
CACHED_FROM = 200_000  # observations, from which a run stores what its predictions share
LIKELIHOODS_PER_DRAW = 6  # that `collapsed` usually needs for each effective draw
LATENT_STEPS_PER_DRAW = 8  # the same where it samples the field too
WARM_UP_ROUNDS = 3  # in which it fits its surrogate
WEIGHTED_DRAWS = 160  # likelihoods of `quick`, for its importance weights
# Of each variable, the covariance of a fit over time rests on so many rows, of so many steps.
ROWS_OVER_TIME, ROWS_OF_A_STEP, MOST_STEPS = 16_000, 2000, 128
PLACES_OF_A_STEP = 400  # in all but the last sweep of a stage
_MOST_ANNEALED = 60  # parameters, as six variables have


def has_many(dataset: Dataset) -> bool:
    """Say whether a variable has so many observations that every likelihood counts."""
    return bool(dataset.distinct_counts.max() > 4 * THIN)


def is_large(dataset: Dataset, design: TreeDesign) -> bool:
    """Say whether the search begins on a thin sample. `design` has its open choices made.

    With independent leaves or a shallow tree, the model itself would change with the thinning.
    """
    is_deep = design.depth in (None, design.levels)
    return is_deep and not design.independent_leaves and has_many(dataset)


def sparse(dataset: Dataset, design: TreeDesign) -> Bools:
    """Say which variables of large data have few enough observations to be fitted apart."""
    counts = dataset.counts
    return is_large(dataset, design) & (counts <= min(4 * THIN, counts.max() / 4))


def can_split(dataset: Dataset, design: TreeDesign, settings: Inference) -> bool:
    """Say whether to fit sparse variables apart. MCMC can sample the field in only one term."""
    is_sparse = sparse(dataset, design)
    is_exact = settings.method == "quick" or dataset.is_gaussian[~is_sparse[dataset.variable]].all()
    return bool(is_sparse.any() and is_exact)


def fitted_apart(dataset: Dataset, settings: Inference) -> list[str]:
    """Return the names of the variables that a fit takes apart from the large data."""
    if (
        dataset.spec.steps
        or settings.method == "gibbs"
        or not can_split(dataset, dataset.spec.tree, settings)
    ):
        return []
    return list(compress(dataset.names, sparse(dataset, dataset.spec.tree)))


def check_method(dataset: Dataset, settings: Inference) -> None:
    """Refuse a method that cannot fit these data."""
    if dataset.spec.steps and settings.method != "quick":
        raise InputError(
            f"{settings.method} cannot fit over time, where the steps' likelihoods are added as if"
            " they were independent and sampling would not be exact. Use the method quick."
        )
    if settings.method == "gibbs" and dataset.measurements is not None:
        raise InputError(
            "gibbs fits only exact Gaussian values at points: no other likelihood, censoring, known"
            " error, exposure or area. Use the method collapsed."
        )
    if settings.method == "gibbs" and dataset.model.fixed:
        raise InputError("gibbs cannot hold a parameter fixed. Use the method collapsed.")


def sweeps(dataset: Dataset) -> int:
    """Return the sweeps over the steps before each search for their covariance, and after it."""
    return 2 if dataset.is_gaussian.all() else 3


def chains(dataset: Dataset, settings: Inference) -> int:
    """Return the number of chains. Each needs its own warm-up, which large data make dear."""
    return settings.chains or (2 if has_many(dataset) else 4)


def anchors(dataset: Dataset) -> int:
    """Return at how many draws `quick` finds the coefficients, if it does not at each."""
    return 1 if len(dataset.y) > VERY_LARGE else 4


def can_anneal(dataset: Dataset, parameters: int) -> bool:
    """Say whether `quick` samples a surrogate. On very large data it stops far from the mode."""
    return len(dataset.y) <= VERY_LARGE and parameters <= _MOST_ANNEALED


def can_weigh(dataset: Dataset, parameters: int) -> bool:
    """Say whether importance sampling on these data is affordable, and may give even weights."""
    return not has_many(dataset) and can_anneal(dataset, parameters)


def thin_design(dataset: Dataset) -> TreeDesign:
    return TreeDesign(knots=8 + 4 * len(dataset.outcomes))


def first_gradients(parameters: int) -> int:
    """Return the usual number of gradients in the search from both starts."""
    return 24 + 3 * parameters


def later_gradients(parameters: int) -> int:
    """Return the usual number of gradients from a subsample's mode to the next."""
    return 12 + parameters // 8


def round_gradients(parameters: int) -> int:
    """Return the number of gradients that are added each time a surrogate is fitted."""
    return min(parameters, 12)


def weighing(parameters: int) -> float:
    """Return the usual work of `quick`'s importance sampling, in likelihoods."""
    return (1 + parameters / 50) * (WEIGHTED_DRAWS + GRADIENT_COST * round_gradients(parameters))
