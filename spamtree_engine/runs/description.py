"""A fit's model and tree, in plain words."""

from collections.abc import Iterable, Sequence

import numpy as np

from spamtree_engine.data.layer import Layer
from spamtree_engine.io.wording import counted
from spamtree_engine.model.dataset import Dataset, by_name
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.settings import DENSE
from spamtree_engine.model.transforms import parse, suggest
from spamtree_engine.tree.design import TreeDesign

_FAMILIES = {
    "latent_distance": "each variable has a part that it shares with the others and a part of its"
    " own (the paper's cross-covariance)",
    "coregional": "the variables are related in one way at a short range and in another at a long"
    " one (a linear model of coregionalisation)",
}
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


def describe_model(dataset: Dataset) -> str:
    model, names = dataset.model, np.array(dataset.names)
    family, first_contrast = _FAMILIES[model.family], dataset.regressors.first_contrast
    if len(names) == 1 and not model.varying:
        family = "one variable, with a short and a long range"
    direction = "the same in every direction"
    if dataset.stretched.any():
        direction = f"may reach further in one direction for {_listed(names[dataset.stretched])}"
    sentences = [f"Model: {family}. Patterns are {_SMOOTHNESS[model.smoothness]}, and {direction}."]
    means: dict[str, list[str]] = {}
    for outcome in dataset.outcomes:
        means.setdefault(_mean(dataset, outcome), []).append(outcome.name)
    sentences += [f"The mean of {_listed(own)} {mean}." for mean, own in means.items()]
    if dataset.lenders.any():
        sparse, lenders = _listed(names[~dataset.lenders]), _listed(names[dataset.lenders])
        sentences.append(f"The own parts of {lenders} may also show in {sparse}.")
    if around := [o.name for o in dataset.outcomes if o.uses[first_contrast:].any()]:
        sentences.append(f"For {_listed(around)}, raster covariates' bulge and tilt count too.")
    if model.local_variance and (dense := names[dataset.counts >= DENSE]).size:
        sentences.append(f"The uncertainty of {_listed(dense)} follows the local roughness.")
    if model.varying:
        sentences.append(f"The effect of {_listed(model.varying)} varies in space.")
    for outcome in dataset.outcomes:
        if outcome.transform.name:
            kind, numbers = parse(outcome.transform.name, outcome.name)
            estimated = bool(numbers) and ":" not in model.transforms[outcome.name]
            scale = _SCALES[kind].format(*numbers) + ", as estimated from the data" * estimated
            sentences.append(f"'{outcome.name}' is modelled as {scale}.")
    return " ".join(sentences)


def describe_tree(design: TreeDesign, requested: TreeDesign) -> str:
    """design: `requested`, with its open choices made."""
    assert design.levels is not None
    assert design.knots is not None
    if design.levels == design.roots == 1 and not design.independent_leaves:
        return "Tree: one leaf holds every observation, so nothing is approximated."
    facts = [counted(design.levels, "level"), f"{counted(design.knots, 'knot')} per node"]
    facts += [counted(design.roots, "root")] * (design.roots > 1)
    facts += [f"depth {design.depth}"] * ((design.depth or design.levels) < design.levels)
    facts += ["independent leaves"] * design.independent_leaves
    text = f"Tree: {', '.join(facts)}."
    if chosen := [name for name in ("levels", "knots") if getattr(requested, name) is None]:
        text += f" The {' and '.join(chosen)} were chosen from the number of observations."
    if pulled := [name for name, pull in design.pull.items() if pull >= 2 or name in design.top]:
        text += f" Points of {_listed(pulled)} are pulled toward the root."
    return text + " Maps are averaged over turned copies, which hides the cuts." * design.blend


def suggestions(dataset: Dataset, layers: Sequence[Layer]) -> list[str]:
    """For each variable that has no transform and looks as if it should."""
    found = []
    for outcome, own in zip(dataset.outcomes, by_name(layers).values(), strict=True):
        largest = max(own, key=lambda layer: layer.count)
        plain = not outcome.transform.name and outcome.least >= 0
        if plain and (advice := suggest(largest.values, outcome.units)):
            found.append(
                f"'{outcome.name}' {advice.reason}, so the {advice.transform} transform may fit it"
                f" better (--transform {outcome.name}={advice.transform})."
            )
    return found


def _mean(dataset: Dataset, outcome: Outcome) -> str:
    regressors = dataset.regressors
    terms = ["a linear trend"] * bool(outcome.uses[1 : regressors.first_covariate].any()) + [
        "the classes of " * (name in regressors.classes) + f"'{name}'"
        for name, span in regressors.spans.items()
        if outcome.uses[span].any()
    ]
    return f"follows {_joined(terms)}" if terms else "is constant"


def _listed(names: Iterable[str]) -> str:
    return _joined([f"'{name}'" for name in names])


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
