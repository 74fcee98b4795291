"""This module describes a model and its tree in plain words."""

from collections.abc import Iterable, Iterator, Sequence

from spamtree_engine.data.layer import Layer
from spamtree_engine.io.wording import counted
from spamtree_engine.model.advice import on_scale
from spamtree_engine.model.covariate import by_name
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.mean.linear import Linear
from spamtree_engine.model.mean.smooth import Smooth
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.transforms import parse

_SMOOTHNESS = {
    0.5: "rough (exponential, or Matérn 1/2)",
    1.5: "smooth (Matérn 3/2)",
    2.5: "very smooth (Matérn 5/2)",
}
_SCALES = {
    "log": "its logarithm",
    "log1p": "the logarithm of one plus its value",
    "sqrt": "its square root",
    "boxcox": "its Box-Cox transform with power {:g}",
    "logit": "its logit between {:g} and {:g}",
}


def notes(dataset: Dataset, outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> list[str]:
    """Return all that a user should be told of a model that has just been resolved."""
    read = [note for layer in (*outcomes, *covariates) for note in layer.notes]
    described = describe_model(dataset.spec), describe_tree(dataset.spec)
    found = [
        *read,
        *dataset.notes,
        *_on_layers(outcomes, covariates),
        *_advice(dataset.spec, outcomes),
        *described,
    ]
    return list(dict.fromkeys(found))


def describe_model(spec: Spec) -> str:
    """Describe the covariance, the means and the transforms."""
    family = spec.family.description
    if len(spec.processes) == 1:
        family = spec.family.univariate_description or family
    direction = "the same in every direction"
    if anisotropic := [o.name for o in spec.outcomes if o.anisotropic]:
        direction = f"may reach further in one direction for {_listed(anisotropic)}"
    smoothness = _SMOOTHNESS[spec.smoothness]
    if spec.smoothness > 0.5 and spec.requested_model.smoothness is None:
        smoothness += ", as fills held-out gaps best"
    sentences = [f"Model: {family}. Patterns are {smoothness}, and {direction}."]
    means: dict[str, list[str]] = {}
    for outcome in spec.outcomes:
        mean = f"follows {_joined(terms)}" if (terms := mean_terms(outcome)) else "is constant"
        means.setdefault(mean, []).append(outcome.name)
    sentences += [f"The mean of {_listed(own)} {mean}." for mean, own in means.items()]
    if spec.steps:
        shared = "borrows what persists at a place and what carries over from the steps around it"
        sentences.append(
            f"It covers {spec.steps.describe()}. Each step has its own coefficients and scale, and"
            f" {shared if spec.model.across_dates else 'shares only the parameters'}."
        )
    if fixed := [f"{name} at {value:g}" for name, value in spec.model.fixed.items()]:
        sentences.append(f"Fixed, and not estimated: {_joined(fixed)}.")
    if spec.correlated:
        sentences.append("The own parts may be correlated too, with any signs.")
    if lenders := [o.name for o in spec.outcomes if o.lends]:
        sparse = [o.name for o in spec.outcomes if not o.lends]
        sentences.append(f"The own parts of {_listed(lenders)} may also show in {_listed(sparse)}.")
    if local := [o.name for o in spec.outcomes if o.local_variance]:
        sentences.append(f"The uncertainty of {_listed(local)} follows the local roughness.")
    if varying := [name for name in spec.varying if name in spec.covariates_in_use]:
        sentences.append(f"The effect of {_listed(varying)} varies in space.")
    for name, how in spec.model.transforms.items():
        kind, numbers = parse(how, name)
        estimated = bool(numbers) and ":" not in spec.requested_model.transforms.get(name, "")
        scale = _SCALES[kind].format(*numbers) + ", as estimated from the data" * estimated
        sentences.append(f"'{name}' is modelled as {scale}.")
    return " ".join([*sentences, *(x for own in spec.outcomes for x in observations(own, spec))])


def mean_terms(outcome: Outcome) -> list[str]:
    """Describe each term of a mean. A slope that is part of a curve goes without saying."""
    curves = {term.covariate for term in outcome.terms if isinstance(term, Smooth)}
    return [
        term.description
        for term in outcome.terms
        if not (isinstance(term, Linear) and term.covariate in curves)
    ]


def observations(outcome: Outcome, spec: Spec) -> Iterator[str]:
    """Say how an outcome was observed, unless that is with Gaussian noise alone."""
    name, model = outcome.name, spec.model
    if outcome.kind != "gaussian":
        yield f"The values of '{name}' are modelled {outcome.likelihood.description}."
    if name in model.errors:
        yield f"Each value of '{name}' also has the known error in '{model.errors[name]}'."
    if name in model.exposures:
        yield (
            f"The mean of '{name}' is proportional to '{model.exposures[name]}', and maps are for"
            " one unit of that."
        )


def describe_tree(spec: Spec) -> str:
    """Describe the tree, and say which of its settings were chosen from the data."""
    design, requested = spec.tree, spec.requested_tree
    assert design.levels is not None
    assert design.knots is not None
    if design.levels == design.roots == 1 and not design.independent_leaves:
        if spec.steps:
            return "Tree: one leaf holds the observations of a step, so each is solved exactly."
        return "Tree: one leaf holds every observation, so nothing is approximated."
    facts = [counted(design.levels, "level"), f"{counted(design.knots, 'knot')} per node"]
    facts += [counted(design.roots, "root")] * (design.roots > 1)
    facts += [f"depth {design.depth}"] * ((design.depth or design.levels) < design.levels)
    facts += ["independent leaves"] * design.independent_leaves
    text = f"Tree: {', '.join(facts)}{', at the busiest step' * bool(spec.steps)}."
    if chosen := [name for name in ("levels", "knots") if getattr(requested, name) is None]:
        text += f" The {' and '.join(chosen)} were chosen from the number of observations."
    if pulled := [name for name, pull in design.pull.items() if pull >= 2 or name in design.top]:
        text += f" Points of {_listed(pulled)} are pulled toward the root."
    return text + " Maps are averaged over turned copies, which hides the cuts." * design.blend


def _on_layers(outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> Iterator[str]:
    for layer in (layer for layer in outcomes if layer.support == "area"):
        part = "cell" if layer.kind == "raster" else "polygon"
        yield f"Each value of '{layer.name}' is the mean over its {part}. Maps are of points."
    for layer in (layer for layer in covariates if layer.censoring is not None):
        yield f"The censored values of the covariate '{layer.name}' count as their limits."


def _advice(spec: Spec, layers: Sequence[Layer]) -> list[str]:
    """Advise on each variable's scale, by its largest layer."""
    largest = (max(own, key=lambda layer: layer.count) for own in by_name(layers).values())
    pairs = zip(spec.outcomes, largest, strict=True)
    return [note for outcome, layer in pairs for note in on_scale(outcome, layer)]


def _listed(names: Iterable[str]) -> str:
    return _joined([f"'{name}'" for name in names])


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
