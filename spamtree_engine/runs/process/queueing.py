"""The fits of one user on one machine take turns at its cores, in the order of their arrival.

Each keeps a ticket, a small file, in a common folder. It waits only for earlier tickets whose
processes are alive and awake, so no fit can wait in a circle or for ever.
"""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs
import psutil

from spamtree_engine.atomic import patiently
from spamtree_engine.runs.process import liveness
from spamtree_engine.runs.store.files import write_json
from spamtree_engine.solver.threads import available_threads

SHORT = 5.0  # seconds; a fit expected to take no longer neither waits nor holds up another
_PAUSE = 0.25


class Ticket(NamedTuple):
    """A ticket is a fit's place in the queue.

    cores: those that the fit may use. threads: how many of them it takes; 0 if it is short.
    """

    folder: str
    worker: dict[str, Any]
    cores: list[int]
    threads: int


def tickets() -> dict[str, Ticket]:
    """Return the tickets of this machine's fits, earliest first, and clear the dead ones away."""
    found = {}
    for path in sorted(_folder().glob("*.json")):
        with suppress(OSError, ValueError, TypeError, KeyError):
            ticket = Ticket(**json.loads(path.read_bytes()))
            if liveness.find(ticket.worker):
                found[path.name] = ticket
            elif liveness.is_here(ticket.worker):
                path.unlink()
    return found


@contextmanager
def turn(
    run: Path, threads: int | None, seconds: float, on_wait: Callable[[str], None]
) -> Iterator[None]:
    """Wait for the cores that a fit needs, and hold them. `on_wait` is told why, and may raise."""
    cores = _cores()
    taken = min(threads or len(cores), len(cores)) if seconds > SHORT else 0
    mine = Ticket(str(run), liveness.identify(own_process=False), cores, taken)
    path = _folder() / f"{time.monotonic_ns():020}-{os.getpid()}.json"
    try:
        with suppress(OSError):  # with nowhere to queue, the fit goes ahead
            path.parent.mkdir(parents=True, exist_ok=True)
            write_json(path, mine._asdict())
        while taken:
            time.sleep(_PAUSE)  # first, so that a ticket drawn just before this one has appeared
            ahead = [x for name, x in tickets().items() if name < path.name and _vies(x, mine)]
            if taken + sum(ticket.threads for ticket in ahead) <= len(cores):
                break
            more = f" and {len(ahead) - 1} more" * (len(ahead) > 1)
            on_wait(f"Waiting for the fit in {ahead[0].folder}{more}")
        yield
    finally:
        with suppress(OSError):
            patiently(path.unlink)


def _vies(other: Ticket, mine: Ticket) -> bool:
    """Return whether two fits want the same cores. Those in one process share its threads."""
    process = liveness.find(other.worker)
    if not (process and other.threads and {*other.cores} & {*mine.cores}):
        return False
    try:
        return process.pid != os.getpid() and process.status() != psutil.STATUS_STOPPED
    except psutil.Error:
        return False


def _cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(available_threads()))


def _folder() -> Path:
    home = os.environ.get("SPAMTREE_HOME") or platformdirs.user_data_dir("spamtree", False)
    return Path(os.environ.get("SPAMTREE_QUEUE") or Path(home) / "queue").expanduser()
