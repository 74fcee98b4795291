"""`quick` finds the posterior's mode, and approximates the posterior around it.

It draws from the surrogate. Where a few hundred more likelihoods are affordable it corrects the
draws by importance sampling; beside large data, that is so for the sparse variables' part alone.
With very many parameters or observations, it draws from the Laplace approximation instead.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.inference import importance, plan
from spamtree_engine.inference.balance import balanced_order
from spamtree_engine.inference.diagnostics import LEAST_WEIGHTED
from spamtree_engine.inference.log_posterior import Coefficients, Evaluation, LogPosterior
from spamtree_engine.inference.mcmc.population import BROAD, Population
from spamtree_engine.inference.modes import Mode, find_modes
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.surrogate import Accelerator

_DRAWS = 1024
_GOOD, _MOST_ROUNDS = 0.4, 3  # the share of effective draws at which to stop refitting


def quick(density: LogPosterior, accelerator: Accelerator | None, settings: Inference) -> Posterior:
    """Return draws of the parameters, each with a draw of the coefficients."""
    rng, dataset = np.random.default_rng(settings.seed), density.solver.dataset
    size, cheap_terms = len(density.family.parameters), density.terms[1:] or density.terms
    weighing = accelerator if plan.can_weigh(cheap_terms[0].solver.dataset, size) else None
    later = plan.anchors(dataset) * density.flops
    if weighing:
        later += plan.weighing(size) * replace(density, terms=cheap_terms).flops
    best, *_ = modes = find_modes(density, accelerator, later, for_maps=True)
    density.monitor.plan("Drawing the parameters", later, 0.0)
    weights, given = None, list[Coefficients]()
    if weighing:
        free, given, weights = _by_importance(best.cheap or density, weighing, modes, rng)
    if weights is None or weights.effective < LEAST_WEIGHTED:  # so few would look too certain
        free, given = _unweighted(density, accelerator, modes, rng), []
    if best.cheap or not given:
        given = _at_anchors(density, free, best)
    coefficients = np.array([each.draw(rng) for each in given])
    posterior = Posterior.from_model(dataset, density.family.values(free)[None], coefficients[None])
    return replace(
        posterior,
        mode_found=best.converged,
        pareto_k=weights and weights.pareto_k,
        ess_importance=weights and weights.effective,
    )


def _by_importance(
    density: LogPosterior, accelerator: Accelerator, modes: Sequence[Mode], rng: np.random.Generator
) -> tuple[Floats, list[Coefficients], importance.Weights]:
    """Weight draws from the surrogate, and refit it to them while the weights are uneven."""
    population = Population(density, accelerator, modes, plan.WEIGHTED_DRAWS, rng)
    places = population.free[: plan.round_gradients(population.free.shape[1])]
    values: Iterable[Evaluation] = ()
    for number in range(_MOST_ROUNDS):
        population.learn(places, values)
        population.anneal(1.0 if number else BROAD)
        free = population.free.copy()
        exact, given = zip(*map(density.evaluate, free), strict=True)
        with np.errstate(invalid="ignore"):  # where both are −inf
            log_ratios = np.array(exact) - population.values
        weights = importance.smoothed(log_ratios)
        if weights.effective > _GOOD * len(free):
            break
        # The surrogate is mended where it is furthest out, whether too low or too high.
        ranked, half = np.argsort(log_ratios), len(places) // 2
        places, values = free[np.r_[ranked[:half], ranked[-half:]]], map(Evaluation, free, exact)
    chosen = _balanced(density, free, weights.resample(_DRAWS, rng))
    return free[chosen], [given[i] for i in chosen], weights


def _unweighted(
    density: LogPosterior,
    accelerator: Accelerator | None,
    modes: Sequence[Mode],
    rng: np.random.Generator,
) -> Floats:
    """Draw from the surrogate that led to the mode, or else from the Laplace approximation."""
    mode, can_anneal = modes[0], plan.can_anneal(density.solver.dataset, len(modes[0].best.free))
    if not (accelerator and mode.surrogate and can_anneal):
        return mode.laplace.draw(_DRAWS, (mode.surrogate or density).log_density, rng)
    population = Population(density, accelerator, modes, plan.WEIGHTED_DRAWS, rng)
    population.surrogate = mode.surrogate
    population.anneal(BROAD)
    return population.free[
        _balanced(density, population.free, np.arange(_DRAWS) % plan.WEIGHTED_DRAWS)
    ]


def _balanced(density: LogPosterior, free: Floats, chosen: Ints) -> Ints:
    tables = density.family.table(density.family.values(free[chosen]))
    return chosen[balanced_order(tables, density.solver.dataset.spec.parameter_draws)]


def _at_anchors(density: LogPosterior, free: Floats, mode: Mode) -> list[Coefficients]:
    """Return for each draw the coefficients at one of a few, whose variances are most like its."""
    chosen = free[:: _DRAWS // plan.anchors(density.solver.dataset)]
    anchors = [x for _, x in map(density.evaluate, chosen) if x]
    anchors = anchors or [x for _, x in [density.evaluate(mode.best.free)] if x]
    tables = density.family.table(density.family.values(free))
    variances = np.log(np.einsum("nkii->ni", tables.amplitude))
    known = np.log([np.einsum("kii->i", anchor.passes[0].table.amplitude) for anchor in anchors])
    nearest = ((variances[:, None] - known) ** 2).sum(axis=2).argmin(axis=1)
    return [anchors[i] for i in nearest]
