"""Work is done on this machine or on a Dask cluster, with the same results."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from spamtree_engine.extras import require
from spamtree_engine.parallel.site import HERE, Site

__all__ = ["HERE", "Site", "check", "site_at"]


@contextmanager
def site_at(
    scheduler: str | None, on_wait: Callable[[str], None] = lambda _: None
) -> Iterator[Site]:
    """Connect to the cluster whose scheduler has this address; without one, use this machine.

    on_wait: is told, again and again, when there is no worker. It may raise to stop the work.
    """
    if scheduler is None:
        yield HERE
        return
    require("distributed", "dask", "Working on a cluster")
    from spamtree_engine.parallel.connection import Connection
    from spamtree_engine.parallel.remote import Cluster

    with closing(Connection(scheduler, on_wait)) as connection:
        yield Cluster(connection)


def check(scheduler: str | None) -> None:
    """Raise InputError unless work could begin there."""
    with site_at(scheduler):
        pass
