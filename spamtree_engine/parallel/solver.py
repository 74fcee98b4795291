"""A solver whose subtrees live on the workers of a cluster."""

import heapq
import threading
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter, methodcaller
from typing import Any, NamedTuple, TypeVar

import numpy as np
from distributed import Future

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.parallel.connection import Connection, WorkerLostError
from spamtree_engine.solver.share import Share
from spamtree_engine.solver.solver import Marginal, Solver
from spamtree_engine.solver.tasks import total
from spamtree_engine.tree.tree import Tree

Result = TypeVar("Result")

_WORTH_DEALING_AGAIN = 1.25  # times as many threads as at the last deal


class _Hand(NamedTuple):
    """What one thread of a worker holds. inherited: as `Share.of` gives it."""

    worker: str
    tasks: list[int]
    share: Future
    inherited: Ints


class ClusterSolver(Solver):
    """The table goes out, a message for each task comes back, and the top of the tree is here.

    The tasks and the order of every sum are those of a local solver, so the results are too.
    `condition`, which keeps the whole tree's posterior at hand, stays local.
    """

    def __init__(self, connection: Connection, tree: Tree, **options: Any) -> None:
        super().__init__(tree, **options)
        self._connection, self._lock = connection, threading.Lock()
        self._hands: list[_Hand] = []
        self._dealt_to = 0

    def sibling(self, tree: Tree, only: Ints | None = None) -> "ClusterSolver":
        return ClusterSolver(self._connection, tree, threads=self.threads, only=only)

    def integrate(self, table: Table) -> Marginal:
        def step(hands: list[_Hand]) -> Marginal:
            work = methodcaller("integrate", table)
            messages = self._collect(hands, [self._ask(hand, work, hand.share) for hand in hands])
            kept = np.empty(self.layout.nodes.columns**2)
            return Marginal(self, table, self.join(table, messages, kept), kept)

        return self._persist(step)

    def differentiate(self, table: Table) -> tuple[float, Table | None]:
        def step(hands: list[_Hand]) -> tuple[float, Table | None]:
            ups = [self._ask(hand, methodcaller("condition", table), hand.share) for hand in hands]
            pairs = list(zip(hands, ups, strict=True))
            messages = self._collect(hands, [self._ask(h, itemgetter(0), up) for h, up in pairs])
            kept = np.empty(self.layout.kept_size)  # only the top's part is ever touched
            if (log_likelihood := self.join(table, messages, kept)) == -np.inf:
                return log_likelihood, None
            downs = [
                self._ask(hand, partial(_down, table, kept[hand.inherited]), hand.share, up)
                for hand, up in pairs
            ]
            return log_likelihood, total(self._collect(hands, downs))

        return self._persist(step)

    def _ask(self, hand: _Hand, work: Callable[..., Any], *held: Future) -> Future:
        return self._connection.submit(work, [hand.worker], *held)

    def _collect(self, hands: Sequence[_Hand], futures: Sequence[Future]) -> list[Any]:
        """A result for each task, in the layout's order."""
        results = self._connection.gather(futures, {hand.worker for hand in hands})
        by_task = {
            task: result
            for hand, own in zip(hands, results, strict=True)
            for task, result in zip(hand.tasks, own, strict=True)
        }
        return [by_task[task] for task in range(len(by_task))]

    def _persist(self, step: Callable[[list[_Hand]], Result]) -> Result:
        def attempt() -> Result:
            hands = self._deal()
            try:
                return step(hands)
            except WorkerLostError:
                with self._lock:
                    if self._hands is hands:
                        self._hands = []
                raise

        return self._connection.persist(attempt)

    def _deal(self) -> list[_Hand]:
        """The hands; new ones after a loss, or if enough workers have joined."""
        with self._lock:
            tasks, workers = self.layout.tasks, self._connection.workers()
            # Every worker's first thread comes before any second one.
            threads = sorted((i, worker) for worker, n in workers.items() for i in range(n))
            threads = threads[: len(tasks)]
            if not self._hands or len(threads) >= _WORTH_DEALING_AGAIN * self._dealt_to:
                self._hands, hands = [], []
                groups = _balance([task.flops for task in tasks], len(threads))
                for (_, worker), own in zip(threads, groups, strict=True):
                    share, inherited = Share.of(self.layout, [tasks[i] for i in own])
                    sent = self._connection.send(share, [worker])
                    hands.append(_Hand(worker, own, sent, inherited))
                self._hands, self._dealt_to = hands, len(threads)
            return self._hands


def _down(table: Table, inherited: Floats, share: Share, up: tuple[Any, Floats]) -> list[Table]:
    return share.differentiate(table, up[1], inherited)


def _balance(costs: Sequence[float], count: int) -> list[list[int]]:
    """Groups of about equal cost: the dearest item that is left joins the cheapest group."""
    groups: list[list[int]] = [[] for _ in range(count)]
    loads = [(0.0, 0, number) for number in range(count)]
    for item in sorted(range(len(costs)), key=costs.__getitem__, reverse=True):
        load, size, number = loads[0]
        groups[number].append(item)
        heapq.heapreplace(loads, (load + costs[item], size + 1, number))
    return groups
