"""A run described for a paper: the model in formulas, its priors, the fit and the references."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import spamtree_engine as st
from spamtree_app.plots.style import plain_units
from spamtree_app.publishing import references
from spamtree_app.publishing.tables import number
from spamtree_app.publishing.words import listed
from spamtree_engine.frontend import LIKELIHOODS, Dataset, fitted_apart, mean_terms, observations

_METHODS = {
    "quick": "by an approximation of their posterior around its mode",
    "collapsed": "by Markov chain Monte Carlo, with the spatial effects integrated out",
    "gibbs": "by Gibbs sampling",
}
_CORRELATIONS = {
    0.5: "ρ(u) = exp(−3u)",
    1.5: "ρ(u) = (1 + a) exp(−a),  a = 4.749u",
    2.5: "ρ(u) = (1 + a + a²/3) exp(−a),  a = 5.924u",
}
_TRANSFORMS = {
    "log": "the logarithm",
    "log1p": "log(1 + y)",
    "sqrt": "the square root",
    "boxcox": "the Box-Cox transform with the power {}",
    "logit": "the logit between {} and {}",
}
_MARKDOWN = re.compile(r"[\\`*\[\]<>$|#&~]|(?<![^\W_])_|_(?![^\W_])")


class Block(NamedTuple):
    """A block of the text is a heading, a paragraph or a displayed formula."""

    kind: str
    text: str


def blocks(run: st.Run) -> list[Block]:
    """Return the whole text, which ends with the works that it cites."""
    dataset = run.dataset
    sections = {
        "Data": [_paragraph(_opening(run), _left_out(dataset))],
        "Model": [*_model(run), *_covariance(dataset), _paragraph(_over_time(dataset))],
        "Priors": [_paragraph(_priors(dataset))],
        "Computation": [_paragraph(_tree(dataset), _inference(run), _prediction(run))],
        "Validation": [_paragraph(_validation(run))],
    }
    found = []
    for heading, parts in sections.items():
        if parts := [part for part in parts if part.text]:
            found += [Block("heading", heading), *parts]
    cited = references.cited(" ".join(block.text for block in found))
    return [*found, Block("heading", "References"), *(Block("paragraph", x) for x in cited)]


def methods(run: st.Run) -> str:
    """Return the text as Markdown, in which the names of variables stay plain text."""
    forms = {"heading": "## {}", "paragraph": "{}", "formula": "    {}"}
    parts = (
        forms[kind].format(" ".join(text.splitlines()) if kind == "formula" else escaped(text))
        for kind, text in blocks(run)
    )
    return "\n\n".join(["# Methods", *parts]) + "\n"


def escaped(text: str) -> str:
    """Return text that Markdown shows as it is, on one line."""
    return _MARKDOWN.sub(lambda found: "\\" + found[0], " ".join(text.split()))


def _paragraph(*parts: Iterator[str] | list[str]) -> Block:
    return Block("paragraph", " ".join(sentence for part in parts for sentence in part))


def _is_exact(dataset: Dataset) -> bool:
    tree = dataset.spec.tree
    return tree.levels == tree.roots == 1 and not tree.independent_leaves


def _opening(run: st.Run) -> Iterator[str]:
    dataset = run.dataset
    counted = (
        f"{x.name} ({f'{plain_units(x.units)}; ' * bool(x.units)}n = {n:,})"
        for x, n in zip(dataset.outcomes, dataset.counts, strict=True)
    )
    jointly = " jointly, each at its own places," * (len(dataset.names) > 1)
    yield (
        f"We modelled {listed(counted)}{jointly} by Bayesian Gaussian process regression, using"
        f" SpamTree Studio {st.__version__}, which implements spatial multivariate trees (Peruzzi"
        " and Dunson, 2022)."
    )
    if dataset.domain.has_crs:
        flat = "in a stereographic projection around the centre of the data"
        yield f"Distances were {flat if dataset.domain.has_compass else 'chords of the sphere'}."
    for name, column in dataset.model.station_columns.items():
        yield f"At the stations, {name} was their own {column}."


def _left_out(dataset: Dataset) -> Iterator[str]:
    for name, entries in dataset.model.leave_out.items():
        if entries:
            yield f"We excluded {_count(len(entries), 'observation')} of {name}."
    for name in dataset.spec.deduplicated:
        yield f"Exact repeats of an observation of {name} were counted once."


def _model(run: st.Run) -> Iterator[Block]:
    dataset = run.dataset
    several = len(dataset.outcomes) > 1
    i, varying = "ᵢ" * several, [x for x in dataset.spec.varying if x in dataset.covariates_in_use]
    yield Block("paragraph", f"At a place s, {'variable i' if several else 'it'} had the field")
    slopes = f" + Σₖ zₖ(s) w{i}ₖ(s)" * bool(varying)
    yield Block("formula", f"f{i}(s) = x{i}(s)ᵀβ{i} + w{i}(s){slopes},")
    process = ["where w is a Gaussian process with mean zero."]
    process += [f"The zₖ are {listed(varying)}, whose effects varied in space."] if varying else []
    yield _paragraph(process, _mean(dataset))
    for kind in dict.fromkeys(outcome.kind for outcome in dataset.outcomes):
        names, likelihood = (
            listed(x.name for x in dataset.outcomes if x.kind == kind),
            LIKELIHOODS[kind],
        )
        words = f"Given the field, the values y of {names} were modelled {likelihood.description}:"
        yield from (Block("paragraph", words), Block("formula", likelihood.formula))
    yield _paragraph(_observed(run))


def _mean(dataset: Dataset) -> Iterator[str]:
    means: dict[str, list[str]] = {}
    for outcome in dataset.outcomes:
        terms = ["an intercept", *(term.replace("'", "") for term in mean_terms(outcome))]
        means.setdefault(listed(terms), []).append(outcome.name)
    for mean, names in means.items():
        yield f"For {listed(names)}, x held {mean}."
    for name in dataset.model.transforms.keys() & dataset.covariates_in_use:
        yield f"The covariate {name} was taken by {_transform(dataset, name)}."


def _transform(dataset: Dataset, name: str) -> str:
    kind, *numbers = dataset.model.transforms[name].split(":")
    is_given = ":" in dataset.spec.requested_model.transforms.get(name, "")
    estimated = ", as estimated beforehand" * bool(numbers and not is_given)
    return _TRANSFORMS[kind].format(*numbers) + estimated


def _observed(run: st.Run) -> Iterator[str]:
    dataset = run.dataset
    if plain := [x.name for x in dataset.outcomes if not (x.transform.name or x.likelihood.link)]:
        yield f"For {listed(plain)}, g was the identity."
    for outcome in dataset.outcomes:
        if outcome.name in dataset.model.transforms:
            yield f"For {outcome.name}, g was {_transform(dataset, outcome.name)}."
        for sentence in list(observations(outcome, dataset.spec))[outcome.kind != "gaussian" :]:
            yield sentence.replace("'", "")
        layers = [layer for layer in run.outcomes if layer.name == outcome.name]
        sides = (x.censoring[np.isfinite(x.values)] for x in layers if x.censoring is not None)
        if censored := sum(map(np.count_nonzero, sides)):
            yield f"Of its values, {censored:,} were treated as censored at their limits."
        if any(layer.support == "area" for layer in layers):
            yield f"Each value of {outcome.name} was taken as the mean over its cell or polygon."


def _covariance(dataset: Dataset) -> Iterator[Block]:
    spec, outcomes = dataset.spec, dataset.outcomes
    words = spec.family(spec).in_words()
    yield Block("paragraph", f"At a distance h, the covariance of w had {words.kind}")
    yield from (Block("formula", formula) for formula in words.formulas)
    more = []
    if spec.smoothness > 0.5 and spec.requested_model.smoothness is None:
        more.append("The smoothness was chosen by the error of kriging in held-out gaps.")
    if any(x.lends for x in outcomes):
        sparse, dense = (listed(x.name for x in outcomes if x.lends == it) for it in (False, True))
        more.append(
            f"In B, {sparse} also had an estimated loading on each variable-specific term of"
            f" {dense}."
        )
    if stretched := [x.name for x in outcomes if x.anisotropic]:
        more.append(
            f"For {listed(stretched)}, h was stretched by an estimated geometric anisotropy."
        )
    matern = (
        f"The correlation ρ was Matérn's with smoothness {2 * spec.smoothness:.0f}/2, scaled so"
        " that it is about 5% at a range r:"
    )
    yield _paragraph([words.symbols] * bool(words.symbols), more, [matern])
    yield Block("formula", _CORRELATIONS[spec.smoothness] + ".")


def _over_time(dataset: Dataset) -> Iterator[str]:
    if not (steps := dataset.spec.steps):
        return
    yield (
        f"The data covered {steps.describe()}. Each step had its own field, with its own β and a"
        " factor on its sds. The steps shared one covariance, estimated by composite likelihood"
        " (Varin et al., 2011)."
    )
    if dataset.model.across_dates:
        yield (
            "The coefficients and factors followed first-order autoregressions. The mean of each"
            " step also had two terms from the anomalies of the other steps: their mean, and their"
            " kriging in time under the correlation R(t) = p + c exp(−3|t| / r) for t ≠ 0."
        )


def _priors(dataset: Dataset) -> Iterator[str]:
    spec, priors = dataset.spec, dataset.model.priors
    sds = listed(
        f"{x.scale:.3g}{f' {plain_units(x.model_units)}'.rstrip()} for {x.name}"
        for x in spec.outcomes
    )
    yield f"Priors were scaled by the residual sd S of a regression on x, which was {sds}."
    if any(x.likelihood.link for x in spec.outcomes):
        yield "For counts and presences, S was of their empirical logs or logits, and at least 1."
    yield from spec.family(spec).in_words().priors
    if any(x.likelihood.has_noise for x in spec.outcomes):
        yield (
            f"The noise sd τ was half-t with 3 degrees of freedom and scale {priors.noise_sd:g} S,"
            " with a soft lower bound at 0.007 S."
        )
    if any(x.anisotropic for x in spec.outcomes):
        yield f"Each log ratio of the anisotropy was normal with sd {priors.stretch:g}."
    yield (
        "With the outcome and the covariates standardised, the coefficients were normal with mean"
        f" 0 and sd {priors.coefficient_sd:g}"
        + ", or less where the map reached beyond the observations" * dataset.model.damping
        + "."
    )
    if dataset.model.damping and dataset.model.trend:
        yield f"For a sparsely observed variable, those of the trend had sd {priors.trend_sd:g}."
    if curves := [x for x in dataset.model.smooth if x in dataset.covariates_in_use]:
        yield (
            f"The curve in {listed(curves)} was a natural cubic spline with a penalty on its second"
            " derivative, whose weight was set beforehand by restricted likelihood."
        )
    if fixed := [f"{name} at {value:g}" for name, value in dataset.model.fixed.items()]:
        yield f"In place of their priors, we fixed {listed(fixed)}."


def _tree(dataset: Dataset) -> Iterator[str]:
    tree = dataset.spec.tree
    if _is_exact(dataset):
        yield "The data were few enough to use the full Gaussian process, with no approximation."
        return
    depth = f"depth {tree.depth}" if tree.depth else "full depth"
    yield (
        f"The process was approximated on a tree with {_count(tree.levels, 'level')} at {depth},"
        f" {_count(tree.roots, 'root')}, {tree.splits} splits of each cell and"
        f" {_count(tree.knots, 'knot')} in each node."
    )
    if (
        tree.memory
        and not tree.depth
        and tree.memory < (tree.knots or 0) * ((tree.levels or 1) - 1)
    ):
        yield f"Deep cells depended on about the nearest {tree.memory} knots of their ancestors."


def _inference(run: st.Run) -> Iterator[str]:
    inference, summary = run.project.inference, run.summary()
    yield f"Parameters were estimated {_METHODS[inference.method]} (seed {inference.seed})."
    if apart := fitted_apart(run.dataset, inference):
        yield (
            "The likelihood was taken as that of the densely observed variables, times that of"
            f" {listed(apart)} given the nearest of their values."
        )
    if not run.dataset.is_gaussian.all():
        also = "" if inference.method == "quick" else " in prediction"
        yield (
            f"Non-Gaussian likelihoods were approximated{also} by expectation propagation (Minka,"
            " 2001)."
        )
    if summary["max_rhat"] is not None:
        sizes = run.draws.sizes
        yield (
            f"{sizes['chain']} chains of {sizes['draw']:,} draws gave a largest R-hat of"
            f" {summary['max_rhat']:.2f} and a smallest bulk effective sample size of"
            f" {summary['min_ess_bulk']:.0f} (Vehtari et al., 2021)."
        )
    if summary["min_ess_tail"] is not None:
        yield f"The smallest tail effective sample size was {summary['min_ess_tail']:.0f}."
    if summary["pareto_k"] is not None:
        yield (
            "Pareto-smoothed importance sampling (Vehtari et al., 2024) gave an effective sample"
            f" size of {summary['ess_importance']:.0f} and a Pareto k of {summary['pareto_k']:.2f}."
        )
    yield "We report posterior medians and 95% credible intervals."


def _prediction(run: st.Run) -> Iterator[str]:
    dataset, spec = run.dataset, run.dataset.spec
    turned = f"{spec.turns} turned copies of the tree" * (
        spec.tree.blend and not _is_exact(dataset)
    )
    if spec.steps:
        yield "Predictions were made at the most probable covariance."
    else:
        over = filter(None, [f"{spec.parameter_draws} draws of the parameters", turned])
        yield f"Predictions were averaged over {listed(over)}."
    if any(outcome.limits for outcome in dataset.outcomes):
        yield (
            "Beyond the observations, slopes were followed only up to a limit, past which the mean"
            " was held level and the predictive variance increased."
        )
    if dense := [outcome.name for outcome in dataset.outcomes if outcome.local_variance]:
        yield (
            f"After the fit, the predictive variance of {listed(dense)} was scaled to the local"
            " roughness of the observations."
        )
    for name, ceiling in (run.fitted.posterior.ceilings if run.has_results else {}).items():
        yield (
            f"In prediction, the inverse link of {name} was continued linearly above a rate of"
            f" {ceiling:.3g}, chosen by leave-one-out deviance."
        )


def _validation(run: st.Run) -> Iterator[str]:
    dataset, scores = run.dataset, run.leave_one_out().dropna() if run.has_results else None
    if scores is not None and len(scores):
        yield "We predicted each observation from all the others, with the covariance held fixed."
        for row in scores.to_dict("records"):
            i = dataset.names.index(row["variable"])
            error = f"{number(row['rmse'])} {plain_units(dataset.outcomes[i].units)}".strip()
            some = f" (on a random {row['count']:,})" * bool(row["count"] < dataset.counts[i])
            yield (
                f"For {row['variable']}{some}, the RMSE was {error}, R² was {row['r2']:.2f}, and"
                f" {row['coverage']:.1%} of the values lay in their 95% intervals."
            )
    if found := run.validation:
        yield " ".join([found.description, *found.findings().values()]).replace("'", "")


def _count(number: int | None, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
