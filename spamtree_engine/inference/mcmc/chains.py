"""Markov chains are run in rounds until they agree."""

import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.solver.threads import available_threads, in_parallel

_ROUND, _GROWTH = 50, 0.15  # between two diagnoses: so many steps, or this share more
_FEW = 0.2  # the share of the effective draws that is cheap to give up, for a better kernel
_SHAREABLE_WORK = 1e9  # operations in a step that keeps many threads busy
_SECONDS_BETWEEN_SNAPSHOTS = 0.25
_SPARING = 50  # the time between snapshots is at least this many times what one takes
# Sampling gives up when it has taken this many steps for each effective draw that it was asked for.
_PATIENCE = 250


class State(NamedTuple):
    free: Floats
    coefficients: Floats
    log_density: float


class Chain(Protocol):
    def step(self) -> State: ...


class Restorable(Chain, Protocol):
    def snapshot(self) -> tuple[Any, Floats]:
        """Return all that its next steps depend on: plain values, and one long array."""

    def restore(self, values: Any, array: Floats) -> None: ...


class Journalled:
    """This wrapper lets a chain whose own steps are expensive be resumed.

    It notes each state, and now and then a snapshot. Resumed, it replays the states up to the last
    snapshot and goes on from there.
    """

    def __init__(self, chain: Restorable, number: int, monitor: Monitor, cost: float) -> None:
        self._monitor, self._cost, journal = monitor, cost, monitor.journal
        self._chain, self._journal, self._name = chain, journal, b"chain %d" % number
        self._steps = self._known = 0
        self._due = time.monotonic() + _SECONDS_BETWEEN_SNAPSHOTS
        if snapshot := journal.read(self._name):
            header, _, array = snapshot.partition(b"\0")
            self._known, self._size, values = json.loads(header)
            chain.restore(values, np.frombuffer(array).copy())

    def step(self) -> State:
        self._monitor.advance(self._cost)
        self._steps += 1
        key = b"%b step %d" % (self._name, self._steps)
        if self._steps <= self._known:
            row = np.frombuffer(self._journal.read(key) or b"")
            return State(row[: self._size], row[self._size : -1], float(row[-1]))
        state = self._chain.step()
        self._journal.write(key, np.hstack(state).tobytes())
        if (now := time.monotonic()) >= self._due:
            values, array = self._chain.snapshot()
            header = json.dumps([self._steps, len(state.free), values]).encode()
            self._journal.write(self._name, header + b"\0" + array.tobytes())
            self._due = now + max(_SECONDS_BETWEEN_SNAPSHOTS, _SPARING * (time.monotonic() - now))
        return state


class Effort(NamedTuple):
    """This is what a sampler expects of its chains.

    cost: the work of one step. usual: the steps that all the chains take between them.
    warm_up: the steps of each chain that are always dropped.
    """

    cost: float
    usual: int
    warm_up: int


def sample(
    density: LogPosterior,
    chains: Sequence[Chain],
    adapt: Callable[[Sequence[Sequence[State]]], None] | None,
    effort: Effort,
    settings: Inference,
) -> Posterior:
    """Run the chains until they agree, and keep their steps since the kernel last changed.

    `adapt`, given each chain's states, ends the warm-up. If as many steps again then give few
    effective draws, they count as warm-up too and it is called again, so the windows double as
    Stan's do. Among the draws that are kept, nothing adapts and the chains are independent.
    """
    monitor, family, goal = density.monitor, density.family, settings.effective_draws
    history: list[list[State]] = [[] for _ in chains]
    most = settings.draws or _PATIENCE * goal // len(chains)
    # With cores to spare and a step large enough to share, chains take turns at using them all.
    threads = settings.threads or available_threads()
    side_by_side = 1 if threads > len(chains) and effort.cost > _SHAREABLE_WORK else threads

    def run(number: int, steps: int) -> None:
        for _ in range(steps):
            history[number].append(state := chains[number].step())
            monitor.visit(number, family.values(state.free), state.log_density)

    def run_all(steps: int, left: float) -> None:
        monitor.plan("Sampling", max(left, steps) * len(chains) * effort.cost, 0.0)
        list(in_parallel(partial(run, steps=steps), range(len(chains)), side_by_side))

    dropped, kept, expected = effort.warm_up, 0, settings.draws or effort.usual / len(chains)
    run_all(dropped, dropped + expected)
    while True:
        if adapt and not kept:
            adapt(history)
        steps = min(max(_ROUND, round(_GROWTH * kept)), most - kept)
        run_all(steps, expected - kept)
        kept += steps
        posterior = _diagnosed(density, [states[dropped:] for states in history])
        assert posterior.ess_bulk is not None
        if kept == most or (not settings.draws and _is_enough(posterior, goal)):
            return posterior
        monitor.checkpoint(posterior)
        reached = posterior.ess_bulk.min() / goal
        if adapt and reached < _FEW and dropped <= kept <= most / 2 - dropped:
            dropped, kept = dropped + kept, 0
        elif not settings.draws:  # a short chain's ESS is noisy, so it only nudges the estimate
            expected = min(expected * np.clip(kept / reached / expected, 0.7, 1.5), most)


def _diagnosed(density: LogPosterior, chains: Sequence[Sequence[State]]) -> Posterior:
    values = density.family.values(np.array([[x.free for x in states] for states in chains]))
    coefficients = np.array([[x.coefficients for x in states] for states in chains])
    found = Posterior.from_model(density.solver.dataset, values, coefficients)
    return found.diagnosed(density.family.fixed.entries)


def _is_enough(posterior: Posterior, goal: int) -> bool:
    """R-hat cannot settle much closer to one than a few over the effective sample size."""
    return posterior.is_within(rhat=1 + max(5 / goal, 0.03), ess=goal)
