"""Markov chains are run in rounds until they agree."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.solver.threads import available_threads, in_parallel

_WARM_UP = 0.25  # the share of the steps that is dropped
_FIRST_ROUND = 70  # steps, of which two chains keep about the 100 that diagnostics need
_GROWTH = 0.2  # each later round, as a share of the steps so far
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


def sample(
    density: LogPosterior,
    chains: Sequence[Chain],
    adapt: Callable[[], None],
    cost: float,
    usual_steps: int,
    settings: Inference,
) -> Posterior:
    """Run the chains, and keep all but the first quarter of their steps.

    Rounds grow geometrically, so `adapt` changes the kernel ever more rarely. That keeps the chains
    valid (Chimisov, Łatuszyński and Roberts, 2018).

    cost, usual_steps: the work of one step, and how many all the chains are expected to take.
    """
    monitor, family = density.monitor, density.family
    history: list[list[State]] = [[] for _ in chains]
    fixed = settings.draws and round(settings.draws / (1 - _WARM_UP))
    most = fixed or _PATIENCE * settings.effective_draws // len(chains)
    # R-hat cannot settle much closer to one than a few over the effective sample size.
    rhat_goal = 1 + max(5 / settings.effective_draws, 0.03)
    steps, expected = 0, fixed or usual_steps / len(chains)

    # With cores to spare and a step large enough to share, chains take turns at using them all.
    threads = settings.threads or available_threads()
    side_by_side = 1 if threads > len(chains) and cost > _SHAREABLE_WORK else threads

    def run(number: int) -> None:
        while len(history[number]) < steps:
            state = chains[number].step()
            history[number].append(state)
            monitor.visit(number, family.values(state.free), state.log_density)

    while True:
        monitor.plan("Sampling", (expected - steps) * len(chains) * cost, 0.0)
        steps = min(steps + max(_FIRST_ROUND, round(_GROWTH * steps)), most)
        list(in_parallel(run, range(len(chains)), side_by_side))
        count = (
            settings.draws if settings.draws and steps == fixed else round((1 - _WARM_UP) * steps)
        )
        free = np.array([[state.free for state in states[-count:]] for states in history])
        slopes = np.array([[state.coefficients for state in states[-count:]] for states in history])
        posterior = Posterior.from_model(
            density.solver.dataset, family.values(free), slopes
        ).diagnosed()
        assert posterior.rhat is not None
        assert posterior.ess_bulk is not None
        reached = posterior.ess_bulk.min() / settings.effective_draws
        if steps == most or (not fixed and reached >= 1 and posterior.rhat.max() <= rhat_goal):
            return posterior
        monitor.checkpoint(posterior)
        adapt()
        expected = fixed or np.clip(steps / reached, (1 + _GROWTH) * steps, most)
