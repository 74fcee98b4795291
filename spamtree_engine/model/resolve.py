"""A model's open choices are made from the data here, and nowhere else."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spamtree_engine.data.domain import Domain
from spamtree_engine.data.layer import Layer
from spamtree_engine.errors import InputError
from spamtree_engine.io.wording import counted
from spamtree_engine.model import checks, matching
from spamtree_engine.model.covariance.families import FAMILIES
from spamtree_engine.model.covariate import Covariate, by_name, covariates_of
from spamtree_engine.model.likelihood import LIKELIHOODS
from spamtree_engine.model.observed import Observed
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.settings import DENSE, Model
from spamtree_engine.model.smoothness import choose_smoothness
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.standardise import restandardise, standardise
from spamtree_engine.model.tree_design import TreeDesign

_CHANCE_TIES = 0.05  # of all pairs of a variable's values, from which a tie at one place is no copy


class Resolution(NamedTuple):
    """A resolution is a spec, with what was gathered in making it.

    observed: for each outcome, the observations that it keeps.
    notes: on what was assumed or left out.
    """

    spec: Spec
    observed: Sequence[Observed]
    notes: list[str]


def resolve(
    outcomes: Sequence[Layer], covariates: Sequence[Layer], model: Model, tree: TreeDesign
) -> Resolution:
    """Check layers against each other, and decide all that the settings leave to the data."""
    variables = by_name(outcomes)
    notes = checks.check_layers(variables, by_name(covariates), model)
    steps = matching.common_steps(outcomes, covariates, notes)
    ordered = [layer for layers in variables.values() for layer in layers]
    domain = Domain.around([layer.observations()[0] for layer in ordered])
    checks.check_extent(domain, outcomes)
    given = covariates_of(covariates, domain, model)
    observed = [_usable(layers, domain, given, model, notes) for layers in variables.values()]
    copied = [own.name for own in observed if _has_copies(own, model, notes)]
    observed = [own.deduplicated() if own.name in copied else own for own in observed]
    at_once = [matching.busiest(own, steps) for own in observed]
    notes += matching.on_empty_steps(observed, steps) if steps else []
    scaled = [standardise(own, model, notes, steps) for own in observed]
    checks.check_overlap(variables, [own.at.coords for own in observed], domain)

    counts = [len(own.values) for own in at_once]
    if model.anisotropy == "all" and not domain.has_compass:
        raise InputError(
            "The data span too much of the globe for one direction to mean the same everywhere."
            " Set the anisotropy to 'none', or fit a region."
        )
    anisotropic_from = {"dense": DENSE, "all": 0, "none": np.inf}[model.anisotropy]
    lending = model.lending and FAMILIES[model.family].can_lend
    estimated = {name: x.transform.name for name, x in given.items() if x.transform.name}
    chosen = model.replace(transforms=model.transforms | estimated)
    design = tree.resolve(list(variables), counts)
    spec = Spec(
        domain=domain,
        outcomes=[
            replace(
                outcome,
                anisotropic=domain.has_compass and count >= anisotropic_from,
                lends=lending and min(counts) < DENSE <= count,
                local_variance=model.local_variance
                and count >= DENSE
                and _is_measured(outcome, own),
            )
            for outcome, own, count in zip(scaled, observed, counts, strict=True)
        ],
        varying={name: given[name].units for name in model.varying},
        deduplicated=copied,
        correlated=lending and len(counts) > 1,
        parameter_draws=_parameter_draws(counts, design, _is_measured(scaled[0], observed[0])),
        model=_with_smoothness(_with_transforms(chosen, scaled), scaled, at_once),
        tree=design,
        requested_model=model.replace(),
        requested_tree=tree.replace(),
        steps=steps,
    )
    if model.fixed:
        spec.family(spec).check_fixed(domain.dimensions, is_dated=bool(steps))
    return Resolution(spec, observed, notes)


def _parameter_draws(counts: Sequence[int], design: TreeDesign, is_measured: bool) -> int:
    """Choose how many a prediction mixes: for the parameters' sake, and to average out the cuts.

    Four are within 2% of an sd of any number for a hundred measurements of one variable in one
    leaf. With very many observations they hardly differ, and four trees hide each other's cuts.
    """
    if min(counts) > 1000:
        return 4 if sum(counts) > 50_000 else 8
    is_simple = len(counts) == design.levels == 1 and counts[0] > 100 and is_measured
    return 4 if is_simple else 16


def rescale(spec: Spec, observed: Sequence[Observed], *, refit: bool) -> Spec:
    """Return the same model for a part of its data, owing nothing to the values of the rest.

    Its terms, its covariance and its tree depend only on where the data are, and stay. Its scales
    are estimated again, and for a `refit` so are the smoothness and a transform's power or bounds.
    """
    model = spec.requested_model if refit else spec.model
    pairs = zip(spec.outcomes, observed, strict=True)
    outcomes = [restandardise(outcome, own, model, spec.steps) for outcome, own in pairs]
    chosen = _with_transforms(spec.model, outcomes).replace(smoothness=model.smoothness)
    at_once = [matching.busiest(own, spec.steps) for own in observed]
    return replace(spec, outcomes=outcomes, model=_with_smoothness(chosen, outcomes, at_once))


def _usable(
    layers: Sequence[Layer],
    domain: Domain,
    given: Mapping[str, Covariate],
    model: Model,
    notes: list[str],
) -> Observed:
    """Gather a variable's observations, with those of its covariates that are known at most."""
    wanted = model.covariates.get(layers[0].name, given)
    found = Observed.of(layers, domain, {name: x for name, x in given.items() if name in wanted})
    return found.complete(
        [
            name
            for name, values in found.at.values.items()
            if checks.is_usable(given[name], layers, np.isfinite(values), notes)
        ]
    )


def _has_copies(observed: Observed, model: Model, notes: list[str]) -> bool:
    """Tell whether a variable has exact repeats that must count once, as they would show no noise.

    Counts and presences tie by chance. Those ties are kept, if some places show different values.
    """
    again, exact = observed.revisits()
    likelihood = LIKELIHOODS[model.likelihoods.get(observed.name, "gaussian")]
    if likelihood.has_ties or not (count := int(exact.sum())):
        return False
    shares = np.unique(observed.values, return_counts=True)[1] / len(exact)
    by_chance = count < again.sum() and (shares**2).sum() > max(_CHANCE_TIES, 3 / len(exact))
    found = f"{checks.describe(observed.layers)} has {counted(count, 'exact repeat')}"
    notes.append(
        f"{found} of a place and a value, kept as separate measurements since it has few values."
        if by_chance
        else f"{found} of a place and a value. Each such observation counts once."
    )
    return not by_chance


def _with_transforms(model: Model, outcomes: Sequence[Outcome]) -> Model:
    names = {x.name: x.transform.name for x in outcomes if not x.likelihood.link}
    return model.replace(transforms=model.transforms | {x: how for x, how in names.items() if how})


def _is_measured(outcome: Outcome, observed: Observed) -> bool:
    """Tell whether values show the field at points, so that neighbours' differences describe it."""
    return not (outcome.likelihood.has_ties or observed.has_areas)


def _with_smoothness(
    model: Model, outcomes: Sequence[Outcome], observed: Sequence[Observed]
) -> Model:
    dense = [
        (outcome, own)
        for outcome, own in zip(outcomes, observed, strict=True)
        if len(own.values) >= DENSE or any(layer.kind == "raster" for layer in own.layers)
        if _is_measured(outcome, own)
    ]
    return model.replace(smoothness=model.smoothness or choose_smoothness(dense))
