"""A run described in a paragraph for a paper."""

from collections.abc import Iterator
from itertools import compress

import spamtree_engine as st
from spamtree_app.publishing.words import listed
from spamtree_engine.frontend import DENSE, Dataset

CITATION = (
    "Peruzzi, M. and Dunson, D. B. (2022). Spatial multivariate trees for big data Bayesian"
    " regression. Journal of Machine Learning Research, 23(17). arXiv:2012.00943."
)
_METHODS = {
    "quick": "at their posterior mode, with a Laplace approximation for their uncertainty",
    "collapsed": "by Markov chain Monte Carlo, with the spatial effects integrated out",
    "gibbs": "by Gibbs sampling",
}
_FAMILIES = {
    "latent_distance": "a shared and a variable-specific term, related through latent distances",
    "coregional": "a linear model of coregionalisation with two ranges",
}


def methods(run: st.Run) -> str:
    dataset, tree = run.dataset, run.project.tree
    counted = (f"{x} (n = {n:,})" for x, n in zip(dataset.names, dataset.counts, strict=True))
    opening = (
        f"We modelled {listed(counted)}{' jointly' * (len(dataset.names) > 1)}, without resampling,"
        " by Bayesian spatial regression on a spatial multivariate tree (Peruzzi and Dunson, 2022),"
        f" using SpamTree Studio {st.__version__}."
    )
    parts = _mean(dataset), _covariance(dataset), _tree(tree), _inference(run)
    sentences = (sentence for part in (*parts, _prediction(dataset, tree)) for sentence in part)
    return " ".join([opening, *sentences])


def _mean(dataset: Dataset) -> Iterator[str]:
    model, regressors = dataset.model, dataset.regressors
    for name, how in model.transforms.items():
        yield f"{name} was modelled after a {how} transform."
    means: dict[str, list[str]] = {}
    for outcome in dataset.outcomes:
        terms = ["an intercept", *["a linear trend in the coordinates"] * model.trend]
        terms += [name for name, span in regressors.spans.items() if outcome.uses[span].any()]
        if outcome.uses[regressors.first_contrast :].any():
            terms.append("the local curvature and gradient of each raster covariate")
        means.setdefault(listed(terms), []).append(outcome.name)
    for mean, names in means.items():
        yield f"The mean of {listed(names)} had {mean}."
    for name in model.varying:
        yield f"The effect of {name} varied in space."


def _covariance(dataset: Dataset) -> Iterator[str]:
    model, names = dataset.model, dataset.names
    yield (
        f"The covariance had {_FAMILIES[model.family]}, with Matérn correlations of smoothness"
        f" {2 * model.smoothness:.0f}/2, and each variable had its own noise variance."
    )
    if dataset.lenders.any():
        sparse, dense = (listed(compress(names, x)) for x in (~dataset.lenders, dataset.lenders))
        yield (
            f"As an extension of that covariance, {sparse} also had an estimated loading on each"
            f" variable-specific term of {dense}."
        )
    if dataset.stretched.any():
        stretched = listed(compress(names, dataset.stretched))
        yield f"Geometric anisotropy was estimated for {stretched}."


def _tree(tree: st.TreeDesign) -> Iterator[str]:
    depth = f"depth {tree.depth}" if tree.depth else "full depth"
    yield (
        f"The tree had {_count(tree.levels, 'level')} at {depth}, {_count(tree.roots, 'root')},"
        f" {tree.splits} splits of each cell and {_count(tree.knots, 'knot')} in each node."
    )
    if tree.memory and not tree.depth:
        yield f"Deep cells depended on about the nearest {tree.memory} knots of their ancestors."


def _inference(run: st.Run) -> Iterator[str]:
    inference, summary = run.project.inference, run.summary()
    yield f"Parameters were estimated {_METHODS[inference.method]} (seed {inference.seed})."
    if summary["max_rhat"] is not None:
        sizes = run.draws.sizes
        yield (
            f"{sizes['chain']} chains of {sizes['draw']:,} draws gave a largest R-hat of"
            f" {summary['max_rhat']:.2f} and a smallest bulk effective sample size of"
            f" {summary['min_ess_bulk']:.0f}."
        )


def _prediction(dataset: Dataset, tree: st.TreeDesign) -> Iterator[str]:
    blended = " and over turned copies of the tree" * tree.blend
    yield f"Predictions were averaged over draws of the parameters{blended}."
    dense = list(compress(dataset.names, dataset.counts >= DENSE))
    if dataset.model.local_variance and dense:
        yield (
            f"After the fit, the predictive variance of {listed(dense)} was scaled to the local"
            " roughness of the observations."
        )


def _count(number: int | None, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
