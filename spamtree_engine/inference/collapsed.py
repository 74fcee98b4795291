"""`collapsed`: MCMC on the covariance parameters, with w and β integrated out.

Proposals come from a mixture of t distributions, which begins as the Laplace approximation and is
refitted to the chains between rounds. Where it fits, a chain jumps to an independent draw. Where it
does not, shorter steps that still follow its shape keep the chain moving.
"""

from dataclasses import dataclass, field

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.chains import State, sample
from spamtree_engine.inference.mixture import Mixture
from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.target import Target
from spamtree_engine.solver.solver import Marginal, Solver

_STEPS = np.array([1.0, 0.6, 0.3, 0.12])


def collapsed(solver: Solver, settings: Inference, monitor: Monitor) -> Posterior:
    target = Target.exact(solver)
    modes = find_modes(target, monitor, later=10 * settings.effective_draws * target.flops)
    start = Mixture.of(modes)
    rng, *streams = np.random.default_rng(settings.seed).spawn(1 + settings.chains)
    kernel = Kernel(target, start, modes[0].mode - target.family.mirror(modes[0].mode))
    chains = [
        CollapsedChain(kernel, kernel.scatter(modes[0].mode, stream), stream) for stream in streams
    ]

    def adapt(free: Floats, worth: float) -> None:
        states = free.reshape(-1, free.shape[-1])
        trust = worth / (worth + 2 * states.shape[1])
        kernel.mixture = start.joined(start.refit(states, worth, rng), min(trust, 0.9))
        tried, accepted = sum(chain.take_counts() for chain in chains)
        # Favour the steps that go furthest on average, and never give one up.
        travel = (accepted + 0.5) / (tried + 2) * (1 - np.sqrt(1 - _STEPS**2))
        kernel.chances = 0.8 * travel**2 / (travel**2).sum() + 0.2 / len(_STEPS)

    return sample(target, chains, adapt, target.flops, settings, monitor)


@dataclass
class Kernel:
    """What the chains share.

    side: the posterior has two mirror images, and chains keep to the one with side·free > 0.
    """

    target: Target
    mixture: Mixture
    side: Floats
    chances: Floats = field(default_factory=lambda: np.array([0.55, 0.25, 0.15, 0.05]))

    def evaluate(self, free: Floats) -> tuple[float, Marginal | None]:
        return self.target.evaluate(free) if self.side @ free >= 0 else (-np.inf, None)

    def scatter(self, mode: Floats, rng: np.random.Generator) -> Floats:
        """A start drawn from the mixture, and moved toward the mode until it is a possible one."""
        free = self.mixture.propose(mode, 1.0, rng)
        while self.evaluate(free)[1] is None:
            free = (free + mode) / 2
        return free


class CollapsedChain:
    def __init__(self, kernel: Kernel, free: Floats, rng: np.random.Generator) -> None:
        self.kernel, self.free, self.rng = kernel, free, rng
        self.log_density, self.marginal = kernel.evaluate(free)
        self.counts = np.zeros((2, len(_STEPS)))

    def step(self) -> State:
        kernel, rng = self.kernel, self.rng
        kind = rng.choice(len(_STEPS), p=kernel.chances)
        proposal = kernel.mixture.propose(self.free, _STEPS[kind], rng)
        log_density, marginal = kernel.evaluate(proposal)
        here, there = kernel.mixture.log_density(np.array([self.free, proposal]))
        accepted = -rng.exponential() < (log_density - there) - (self.log_density - here)
        self.counts[:, kind] += 1, accepted
        if accepted:
            self.free, self.log_density, self.marginal = proposal, log_density, marginal
        assert self.marginal is not None
        return State(self.free, self.marginal.draw_coefficients(rng), self.log_density)

    def take_counts(self) -> Floats:
        """How often each step was tried and accepted since the last call."""
        counts, self.counts = self.counts, np.zeros_like(self.counts)
        return counts
