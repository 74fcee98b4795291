"""A `Cluster` hands work to the workers of a Dask scheduler."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from distributed import Future

from spamtree_engine.arrays import Ints
from spamtree_engine.parallel.connection import Connection, WorkerLostError
from spamtree_engine.parallel.site import Follow, Item, Result, Shared, Site, Work
from spamtree_engine.parallel.solver import ClusterSolver
from spamtree_engine.tree.tree import Tree

_AHEAD = 2  # items handed out for each thread; later ones are not even made yet


class Cluster(Site):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def solver(self, tree: Tree, threads: int | None, only: Ints | None = None) -> ClusterSolver:
        return ClusterSolver(self._connection, tree, threads=threads, only=only)

    def map(
        self,
        work: Work[Shared, Item, Result],
        shared: Shared,
        items: Iterable[Item],
        follow: Follow,
    ) -> Generator[Result, None, None]:
        """Every worker gets `shared` once. An item's progress is known only when it is done."""
        line, rest, number = _JobQueue(self._connection, work, shared), iter(items), 0
        while True:
            room = _AHEAD * sum(self._connection.workers().values()) - len(line.waiting)
            line.waiting.extend(map(_Job, islice(rest, max(room, 0))))
            if not line.waiting:
                return
            follow(number, 0.0)
            result = self._connection.persist(partial(line.first, partial(follow, number, 0.0)))
            follow(number, 1.0)
            yield result
            number += 1


@dataclass
class _Job:
    item: Any
    future: Future | None = None


class _JobQueue:
    """A queue keeps jobs in their order. Dask drops a job once nothing refers to its future."""

    def __init__(self, connection: Connection, work: Work[Any, Any, Any], shared: object) -> None:
        self.waiting = deque[_Job]()
        self._connection, self._work, self._shared = connection, work, shared
        self._workers: list[str] = []
        self._held: Future | None = None

    def first(self, on_wait: Callable[[], None]) -> Any:
        """Hand out the jobs that are not out yet, and take the first one's result."""
        connection, work = self._connection, partial(_unwatched, self._work)
        try:
            if self._held is None:
                self._workers = list(connection.workers())
                self._held = connection.send(self._shared, self._workers, to_all=True)
            for job in self.waiting:
                if job.future is None:
                    item = connection.send(job.item, self._workers)
                    job.future = connection.submit(work, self._workers, self._held, item)
            future = self.waiting[0].future
            assert future is not None
            [result] = connection.gather([future], self._workers, on_wait)
        except WorkerLostError:
            self._held = None
            for job in self.waiting:
                job.future = None
            raise
        self.waiting.popleft()
        return result


def _unwatched(work: Work[Shared, Item, Result], shared: Shared, item: Item) -> Result:
    return work(shared, item, lambda _: None)
