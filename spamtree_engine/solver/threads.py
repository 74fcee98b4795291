"""These functions run kernels on several threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_threads() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> Iterator[Result]:
    """Yield the function's results in the order of the items. `threads` of None uses every core.

    A call from inside another runs in its caller's thread: the outer one has the cores already.
    """
    threads = threads or available_threads()
    with serial_blas():
        if threads == 1 or len(items) < 2 or getattr(_local, "is_worker", False):
            yield from map(function, items)
        else:
            yield from _pool(threads).map(function, items)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep all the work of this block in its own thread, for whoever manages the cores itself."""
    before, _local.is_worker = getattr(_local, "is_worker", False), True
    try:
        with serial_blas():
            yield
    finally:
        _local.is_worker = before


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread for as long as any thread is in such a block.

    Its own threads would fight ours, and change the rounding with their number.
    """
    with _limit.lock:
        if not _limit.users:
            _limit.held = _controller().limit(limits=1, user_api="blas")
            _give_up_control()
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.held.restore_original_limits()
                _give_up_control()


def _give_up_control() -> None:
    """Let other threads set OpenBLAS's limit.

    threadpoolctl ignores every thread but the first to set it, until that one leaves a `with`
    block. This block changes no limit.
    """
    with _controller().limit():
        pass


class _Limit:
    lock = threading.Lock()
    users = 0
    held: Any = None


_limit = _Limit()
_local = threading.local()
_controller = cache(ThreadpoolController)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "spamtree", setattr, (_local, "is_worker", True))
