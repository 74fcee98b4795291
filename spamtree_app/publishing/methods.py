"""A run described in a paragraph for a paper."""

from collections.abc import Iterator

import numpy as np

import spamtree_engine as st
from spamtree_app.publishing.words import listed
from spamtree_engine.frontend import Dataset, mean_terms, observations

CITATION = (
    "Peruzzi, M. and Dunson, D. B. (2022). Spatial multivariate trees for big data Bayesian"
    " regression. Journal of Machine Learning Research, 23(17). arXiv:2012.00943."
)
_METHODS = {
    "quick": "by an approximation of their posterior around its mode",
    "collapsed": "by Markov chain Monte Carlo, with the spatial effects integrated out",
    "gibbs": "by Gibbs sampling",
}


def methods(run: st.Run) -> str:
    dataset, tree = run.dataset, run.project.tree
    counted = (f"{x} (n = {n:,})" for x, n in zip(dataset.names, dataset.counts, strict=True))
    opening = (
        f"We modelled {listed(counted)}{' jointly' * (len(dataset.names) > 1)}, without resampling,"
        " by Bayesian spatial regression on a spatial multivariate tree (Peruzzi and Dunson, 2022),"
        f" using SpamTree Studio {st.__version__}."
    )
    parts = _left_out(dataset), _observed(run), _mean(dataset), _covariance(dataset), _tree(tree)
    sentences = (
        sentence
        for part in (*parts, _over_time(dataset), _inference(run), _prediction(dataset, tree))
        for sentence in part
    )
    return " ".join([opening, *sentences])


def _left_out(dataset: Dataset) -> Iterator[str]:
    for name, entries in dataset.model.leave_out.items():
        if entries:
            yield f"We excluded {_count(len(entries), 'observation')} of {name}."
    for name in dataset.spec.deduplicated:
        yield f"Exact repeats of an observation of {name} were counted once."


def _observed(run: st.Run) -> Iterator[str]:
    dataset = run.dataset
    for outcome in dataset.outcomes:
        for sentence in observations(outcome, dataset.spec):
            yield sentence.replace("'", "")
        layers = [layer for layer in run.outcomes if layer.name == outcome.name]
        sides = (x.censoring[np.isfinite(x.values)] for x in layers if x.censoring is not None)
        if censored := sum(map(np.count_nonzero, sides)):
            yield f"Of its values, {censored:,} were treated as censored at their limits."
        if any(layer.support == "area" for layer in layers):
            yield f"Each value of {outcome.name} was taken as the mean over its cell or polygon."
    if not dataset.is_gaussian.all():
        also = "" if run.project.inference.method == "quick" else " in prediction"
        yield f"Non-Gaussian likelihoods were approximated by expectation propagation{also}."
    for name, ceiling in (run.fitted.posterior.ceilings if run.has_results else {}).items():
        yield (
            f"In prediction, the inverse link of {name} was continued linearly above a rate of"
            f" {ceiling:.3g}, chosen by leave-one-out deviance."
        )


def _mean(dataset: Dataset) -> Iterator[str]:
    model = dataset.model
    for name, how in model.transforms.items():
        yield f"{name} was modelled after a {how} transform."
    means: dict[str, list[str]] = {}
    for outcome in dataset.outcomes:
        terms = ["an intercept", *(term.replace("'", "") for term in mean_terms(outcome))]
        means.setdefault(listed(terms), []).append(outcome.name)
    for mean, names in means.items():
        yield f"The mean of {listed(names)} had {mean}."
    for name in model.varying:
        if name in dataset.covariates_in_use:
            yield f"The effect of {name} varied in space."
    if any(outcome.limits for outcome in dataset.outcomes):
        yield (
            "Beyond the observations, slopes were followed only up to a limit, past which the mean"
            " was held level and the predictive variance increased."
        )


def _covariance(dataset: Dataset) -> Iterator[str]:
    spec, outcomes = dataset.spec, dataset.outcomes
    noise = ", and each variable had its own noise variance" * all(
        not x.likelihood.link for x in outcomes
    )
    yield (
        f"The covariance had {spec.family.formal_description}, with Matérn correlations of"
        f" smoothness {2 * spec.smoothness:.0f}/2{noise}."
    )
    if spec.smoothness > 0.5 and spec.requested_model.smoothness is None:
        yield "The smoothness was chosen by the error of kriging in held-out gaps."
    if spec.correlated:
        yield (
            "The variable-specific terms had an estimated correlation matrix, with the"
            " cross-covariances of Kleiber and Nychka (2012)."
        )
    if any(x.lends for x in outcomes):
        sparse, dense = (listed(x.name for x in outcomes if x.lends == it) for it in (False, True))
        yield (
            f"As an extension of that covariance, {sparse} also had an estimated loading on each"
            f" variable-specific term of {dense}."
        )
    if any(x.anisotropic for x in outcomes):
        stretched = listed(x.name for x in outcomes if x.anisotropic)
        yield f"Geometric anisotropy was estimated for {stretched}."


def _tree(tree: st.TreeDesign) -> Iterator[str]:
    depth = f"depth {tree.depth}" if tree.depth else "full depth"
    yield (
        f"The tree had {_count(tree.levels, 'level')} at {depth}, {_count(tree.roots, 'root')},"
        f" {tree.splits} splits of each cell and {_count(tree.knots, 'knot')} in each node."
    )
    if tree.memory and not tree.depth:
        yield f"Deep cells depended on about the nearest {tree.memory} knots of their ancestors."


def _over_time(dataset: Dataset) -> Iterator[str]:
    if not (steps := dataset.spec.steps):
        return
    yield (
        f"The data covered {steps.describe()}. The steps shared one covariance, estimated by"
        " composite likelihood, and each had its own coefficients and scale."
    )
    if dataset.model.across_dates:
        yield (
            "These followed first-order autoregressions. The mean of each step also had two terms"
            " from the anomalies of the other steps: their mean, and their kriging in time under a"
            " correlation with a constant and an exponential part."
        )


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
    if summary["pareto_k"] is not None:
        yield (
            "Pareto-smoothed importance sampling gave an effective sample size of"
            f" {summary['ess_importance']:.0f} and a Pareto k of {summary['pareto_k']:.2f}."
        )
    if summary["min_ess_tail"] is not None:
        yield f"The smallest tail effective sample size was {summary['min_ess_tail']:.0f}."


def _prediction(dataset: Dataset, tree: st.TreeDesign) -> Iterator[str]:
    blended = " and over turned copies of the tree" * tree.blend
    if dataset.spec.steps:
        yield "Predictions were made at the most probable covariance."
    else:
        yield f"Predictions were averaged over draws of the parameters{blended}."
    if dense := [outcome.name for outcome in dataset.outcomes if outcome.local_variance]:
        yield (
            f"After the fit, the predictive variance of {listed(dense)} was scaled to the local"
            " roughness of the observations."
        )


def _count(number: int | None, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
