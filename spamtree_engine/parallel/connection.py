"""A connection is a Dask client that knows its workers, and notices when one is lost."""

import asyncio
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker, Security, rpc
from distributed.versions import VersionMismatchWarning

from spamtree_engine.errors import InputError
from spamtree_engine.parallel.identity import identity
from spamtree_engine.solver.threads import one_thread

Result = TypeVar("Result")

# Seconds to wait: for the scheduler, for a first worker, for another when all are gone, and
# between looks at the workers while they are busy.
_ANSWER, _FIRST_WORKER, _NEXT_WORKER, _LOOK = 5, 10, 300, 0.5
_ATTEMPTS = 6


class WorkerLostError(Exception):
    """What a worker held has gone with it, and must be sent or worked out again."""


class Connection:
    """A connection sends data and work to a scheduler's workers. Any thread may use it.

    Dask cannot recompute data that were sent to a worker. So work is tied to named workers, and
    `persist` starts it again if one of them goes.
    """

    def __init__(self, address: str, on_wait: Callable[[str], None]) -> None:
        self._address, self._on_wait = address, on_wait
        self._checked, self._lock = set[str](), threading.Lock()
        _greet(address)
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            self._client = Client(address, timeout=_ANSWER, set_as_default=False)
        try:
            self.persist(partial(self.workers, _FIRST_WORKER))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Disconnect, so that the workers forget all that was sent."""
        with suppress(OSError):
            self._client.close(timeout=_ANSWER)

    def workers(self, patience: float = _NEXT_WORKER) -> dict[str, int]:
        """Return each worker's number of threads, once there is one and all run this software."""
        deadline = time.monotonic() + patience
        while not (found := self._present()):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self._address} has had no workers for {patience:g} s."
                    f" Start some with 'dask worker {self._address}'."
                )
            self._on_wait("Waiting for a worker")
            time.sleep(_LOOK)
        with self._lock:
            if new := sorted(found.keys() - self._checked):
                with self._watching(new):
                    answers = self._client.run(identity, workers=new, on_error="return")
                    for worker, answer in answers.items():
                        _check(worker, answer)
                self._checked.update(new)
        return found

    def send(self, value: object, workers: Collection[str], *, to_all: bool = False) -> Future:
        """Put a value on one of these workers, for as long as the result is held."""
        with self._watching(workers):
            options = {"workers": list(workers), "broadcast": to_all, "timeout": _ANSWER}
            return self._client.scatter([value], hash=False, **options)[0]

    def submit(self, work: Callable[..., Any], workers: Collection[str], *held: Future) -> Future:
        """Have one of these workers call `work` with some of the values that they hold."""
        with self._watching(workers):
            return self._client.submit(_Alone(work), *held, workers=list(workers), pure=False)

    def gather(
        self,
        futures: Sequence[Future],
        workers: Collection[str],
        on_wait: Callable[[], None] = lambda: None,
    ) -> list[Any]:
        """Wait for the results, unless one of these workers goes first. `on_wait` may raise."""
        while True:
            with self._watching(workers):
                with suppress(TimeoutError):
                    for future in futures:
                        future.exception(timeout=_LOOK)  # waits, and fetches no result
                if all(future.done() for future in futures):
                    return self._client.gather(list(futures))
            self._check_present(workers)
            on_wait()

    def persist(self, attempt: Callable[[], Result]) -> Result:
        """Return the result of the first attempt that loses no worker."""
        for _ in range(_ATTEMPTS):
            with suppress(WorkerLostError):
                return attempt()
        raise InputError(
            f"Workers of {self._address} died {_ATTEMPTS} times at the same step, most likely for"
            " lack of memory. See their logs, and give each more memory or fewer threads."
        )

    def _present(self) -> dict[str, int]:
        try:
            if self._client.status != "running":
                raise OSError("the connection was closed")
            return self._client.nthreads(callback_timeout=10 * _ANSWER)
        except (OSError, RuntimeError, CancelledError) as error:
            raise InputError(
                f"The scheduler at {self._address} no longer answers. Start it again, or go on"
                " without a cluster."
            ) from error

    def _check_present(self, workers: Collection[str]) -> None:
        if set(workers) - self._present().keys():
            raise WorkerLostError

    @contextmanager
    def _watching(self, workers: Collection[str]) -> Iterator[None]:
        """Tell the many errors that follow from a loss from those of the work itself."""
        try:
            yield
        except (CancelledError, KilledWorker, OSError) as error:
            self._check_present(workers)
            raise WorkerLostError from error
        except Exception:
            self._check_present(workers)
            raise


class _Alone:
    """This wrapper keeps work to its own thread, as Dask expects, and hides it from Dask."""

    __name__ = "spamtree"

    def __init__(self, work: Callable[..., Any]) -> None:
        self._work = work

    def __call__(self, *held: Any) -> Any:
        with one_thread():
            return self._work(*held)


def _greet(address: str) -> None:
    """Make sure of a scheduler first. A client would wait for ever on any other service."""

    async def role() -> str:
        options = Security().get_connection_args("client")
        async with asyncio.timeout(_ANSWER), rpc(address, connection_args=options) as peer:
            return (await peer.identity())["type"]

    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a loop already
            found = thread.submit(asyncio.run, role()).result()
    except Exception as error:  # of as many kinds as there are wrong addresses
        found = str(error) or f"nothing within {_ANSWER} s"
    if found != "Scheduler":
        raise InputError(
            f"No Dask scheduler answers at '{address}' (found: {found}). Check that it is running,"
            " and give the address that it prints, such as tcp://HOST:8786."
        )


def _check(worker: str, theirs: dict[str, str] | Exception) -> None:
    ours = identity()
    advice = "Install the same software on every worker as here, and start them again."
    if isinstance(theirs, OSError):
        raise theirs
    if isinstance(theirs, Exception):
        raise InputError(
            f"The worker {worker} lacks SpamTree Studio {ours['SpamTree Studio']}, or has another"
            f" version of it ({theirs}). {advice}"
        )
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise InputError(
                f"The worker {worker} has version {theirs.get(name)} of {name}, and this machine"
                f" has {version}. {advice}"
            )
