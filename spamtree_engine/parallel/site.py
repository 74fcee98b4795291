"""A site is where work is done: passes of a solver, or a function on each of many items."""

from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from spamtree_engine.arrays import Ints

if TYPE_CHECKING:
    from spamtree_engine.solver.solver import Solver
    from spamtree_engine.tree.tree import Tree

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

Work = Callable[[Shared, Item, Callable[[float], None]], Result]
Follow = Callable[[int, float], None]


class Site:
    """This site is the local machine. A cluster overrides both methods."""

    def solver(self, tree: "Tree", threads: int | None, only: Ints | None = None) -> "Solver":
        """Return a solver for many likelihoods and gradients on one tree."""
        from spamtree_engine.solver.solver import Solver

        return Solver(tree, threads=threads, only=only)

    def map(
        self,
        work: Work[Shared, Item, Result],
        shared: Shared,
        items: Iterable[Item],
        follow: Follow,
    ) -> Generator[Result, None, None]:
        """Yield `work(shared, item, on_progress)` for each item in turn. Close it to drop the rest.

        follow: is told an item's number and how much of it is done. It may raise to stop the work.
        """
        for number, item in enumerate(items):
            follow(number, 0.0)
            yield work(shared, item, partial(follow, number))


HERE = Site()
