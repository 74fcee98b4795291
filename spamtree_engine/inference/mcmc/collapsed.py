"""`collapsed` is adaptive MCMC on the covariance parameters, with w and β integrated out.

On its own, a chain takes Metropolis-Hastings steps on the posterior p. With a surrogate q, it also
has auxiliary chains that sample q by the same kernel, at little cost. Each step then offers to swap
its state x with the state y of the next of those, as in parallel tempering (Geyer, 1991), with

    probability min(1, p(y) q(x) / p(x) q(y)).

That keeps p(x)·Πq(y) invariant whatever q is, and with a good q nearly every likelihood gives an
independent draw. The surrogate and the kernel are fitted in the warm-up, and then stay as they are.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference import plan
from spamtree_engine.inference.log_posterior import Evaluation, LogPosterior
from spamtree_engine.inference.mcmc.chains import Effort, State, sample
from spamtree_engine.inference.mcmc.metropolis import Metropolis
from spamtree_engine.inference.modes import Mode, find_modes
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.surrogate import Accelerator, Surrogate

_AUXILIARY = 64  # chains for each exact one, so that NumPy's overhead is a small part of a step
_SETTLING = 2  # steps for each parameter, after which the kernel has nearly forgotten its start
# Powers of the surrogate in the warm-up. A kernel that is fitted to its own states contracts fast
# and expands slowly, so the auxiliary chains must begin wider than the posterior. So do the exact
# ones, or R-hat could not tell whether they had found all of it.
_WIDE, _NARROWING = (0.4, 0.4), (0.65, 1.0, 1.0)
_WARM_UP = 50  # steps of each exact chain
_POOR = 0.7  # the acceptance rate of swaps below which adapting takes more gradients
_MOST_VALUES = 2000  # the latest exact values, to which and to every gradient a surrogate is fitted
_MOST_VISITS = 500  # the latest states of a chain's auxiliary ones, to which the kernel is fitted
# Before each swap the auxiliary chains take a step for so many of a likelihood's operations for
# each parameter, which takes about a third of the likelihood's time.
_FLOPS_PER_STEP = 1e7


def collapsed(
    density: LogPosterior, accelerator: Accelerator | None, settings: Inference
) -> Posterior:
    """Sample from around the modes until the chains agree."""
    steps = plan.LIKELIHOODS_PER_DRAW * settings.effective_draws
    modes = list(find_modes(density, accelerator, steps * density.flops))
    if accelerator:
        work = plan.WARM_UP_ROUNDS * plan.ROUND_GRADIENTS * plan.GRADIENT_COST * density.flops
        density.monitor.plan("Learning the posterior's shape", work, steps * density.flops)
    sampler = Sampler(density, accelerator, modes, settings)
    effort = Effort(density.flops, steps, _WARM_UP)
    return sample(density, sampler.chains, sampler.adapt, effort, settings)


class Sampler:
    """The sampler owns the chains, and the kernel and surrogate that they share.

    steps: those of the auxiliary chains before each swap.
    """

    def __init__(
        self,
        density: LogPosterior,
        accelerator: Accelerator | None,
        modes: list[Mode],
        settings: Inference,
    ) -> None:
        chains = plan.chains(density.solver.dataset, settings)
        shared, *streams = np.random.default_rng(settings.seed).spawn(1 + chains)
        self.density, self._accelerator, self._gradients = density, accelerator, [modes[0].best]
        self._size = size = len(modes[0].best.free)
        self.steps = int(np.clip(density.flops / _FLOPS_PER_STEP / size, 1 + size // 10, size))
        self.surrogate: Surrogate | None = None

        count = 2 * _AUXILIARY + 10 * size  # enough to start the chains, and for a covariance
        draws = [m.laplace.draw(count, (m.surrogate or density).log_density, shared) for m in modes]
        self._initial = np.vstack(draws)
        self.chains = [
            CollapsedChain(self, rng.choice(self._initial, 1 + _AUXILIARY, replace=False), rng)
            for rng in streams
        ]
        self._fit_kernel()
        for _ in range(plan.WARM_UP_ROUNDS if accelerator else 0):
            self._fit_surrogate(self._auxiliary_states(min(size, plan.ROUND_GRADIENTS)))
            self._settle(_WIDE, forget=True)
            for chain in self.chains:
                chain.move_to(chain.auxiliary[-1].copy())
            self._settle(_NARROWING, forget=True)

    def adapt(self) -> None:
        """Learn from all the steps so far."""
        if self.surrogate is None:
            self._fit_kernel()
            return
        poor = np.mean([swap for chain in self.chains for swap in chain.swaps]) < _POOR
        # A chain sticks where the surrogate is too low, so its own state always gets a gradient.
        own = [chain.free for chain in self.chains]
        self._fit_surrogate([*own, *self._auxiliary_states(plan.ROUND_GRADIENTS if poor else 0)])
        self._settle([1.0], forget=False)

    def _auxiliary_states(self, count: int) -> Floats:
        """Return so many states, from each chain's auxiliary ones in turn."""
        return np.hstack([chain.auxiliary for chain in self.chains]).reshape(-1, self._size)[:count]

    def _fit_surrogate(self, places: Iterable[Floats]) -> None:
        """Add the gradients at these places to the evaluations, and fit the surrogate to all."""
        assert self._accelerator is not None
        found = (Evaluation(free.copy(), *self.density.with_gradient(free)) for free in places)
        self._gradients += [each for each in found if np.isfinite(each.log_density)]
        latest = _MOST_VALUES // len(self.chains)
        values = [each for chain in self.chains for each in chain.seen[-latest:]]
        self.surrogate = self._accelerator(self._gradients + values, for_sampling=True)

    def _settle(self, powers: Sequence[float], *, forget: bool) -> None:
        """Run the auxiliary chains on each power of the surrogate, and fit the kernel to them."""
        assert self.surrogate is not None
        for power in powers:
            tempered = partial(_tempered, self.surrogate, power)
            for chain in self.chains:
                chain.values = tempered(chain.auxiliary)
                chain.visited = [] if forget else chain.visited
                for _ in range(_SETTLING * self._size // self.steps):
                    chain.advance_auxiliary(tempered)
            self._fit_kernel()

    def _fit_kernel(self) -> None:
        """Fit the kernel to the later states, and to the draws that the chains began from."""
        later = (x for chain in self.chains for x in chain.visited[len(chain.visited) // 3 :])
        self.kernel = Metropolis(np.vstack([self._initial, *later]))


def _tempered(surrogate: Surrogate, power: float, free: Floats) -> Floats:
    return power * surrogate.log_density(free)


class CollapsedChain:
    """A chain samples the exact posterior, and owns its auxiliary chains.

    auxiliary, values: (n, d) and (n,), their states and the surrogate's log density there.
    seen: every exact evaluation. swaps: whether each of the latest was accepted.
    visited: the states that the kernel has led to.
    """

    def __init__(self, sampler: Sampler, starts: Floats, rng: np.random.Generator) -> None:
        self._sampler, self._rng, self._turn = sampler, rng, 0
        self.auxiliary, self.values = starts[1:], np.zeros(len(starts) - 1)
        self.seen: list[Evaluation] = []
        self.swaps = deque[bool](maxlen=100)
        self.visited: list[Floats] = []
        self.move_to(starts[0])

    def move_to(self, free: Floats) -> None:
        self.free, self._value = free, self._evaluate(free[None])[0]
        self._marginal = self._latest

    def step(self) -> State:
        surrogate, rng = self._sampler.surrogate, self._rng
        free, value = self.free[None].copy(), np.array([self._value])
        if surrogate is None:
            self._sampler.kernel.run(self._evaluate, free, value, 1, rng)
            self.visited.append(free)
        else:
            free, value = self._swap(surrogate, free, value)
        if (free[0] != self.free).any():
            self.free, self._value, self._marginal = free[0], value[0], self._latest
        if self._marginal is None:  # only at a singular start
            self.move_to(rng.choice(self.auxiliary))
            return self.step()
        return State(self.free, self._marginal.draw_coefficients(rng), float(self._value))

    def advance_auxiliary(self, log_density: Callable[[Floats], Floats]) -> None:
        kernel, steps = self._sampler.kernel, self._sampler.steps
        kernel.run(log_density, self.auxiliary, self.values, steps, self._rng)
        self.visited = [*self.visited[-_MOST_VISITS:], self.auxiliary.copy()]
        self._sampler.density.monitor.advance(0.0)  # so that the fit can be stopped here

    def _swap(self, surrogate: Surrogate, free: Floats, value: Floats) -> tuple[Floats, Floats]:
        """Offer (1, d) free values to the next auxiliary chain, and return what this one keeps."""
        self.advance_auxiliary(surrogate.log_density)
        self._turn = turn = (self._turn + 1) % len(self.auxiliary)
        offer, own = self.auxiliary[[turn]], surrogate.log_density(free)[0]
        exact = self._evaluate(offer)
        threshold = value[0] + self.values[turn] - self._rng.exponential()
        self.swaps.append(bool(exact[0] + own > threshold))
        if not self.swaps[-1]:
            return free, value
        self.auxiliary[turn], self.values[turn] = free[0], own
        return offer, exact

    def _evaluate(self, free: Floats) -> Floats:
        """Return the exact log density at (1, d) free values, and keep the pass that gave it."""
        value, self._latest = self._sampler.density.evaluate(free[0])
        if self._latest:
            self.seen.append(Evaluation(free[0].copy(), value))
        return np.array([value])
