"""Slow work in a thread, which a newer request cancels."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Result = TypeVar("Result")
OnProgress = Callable[[float], None]

# Apart from asyncio's few, so that several sessions' slow work never holds up a redraw.
_THREADS = ThreadPoolExecutor(32, "spamtree-slow")


class _Superseded(Exception):
    """Ends work that nobody is waiting for any more."""


class Newest:
    """Runs one piece of work at a time. Work that is overtaken ends when it next reports."""

    def __init__(self, on_progress: Callable[[float], object] | None = None) -> None:
        self._on_progress = on_progress
        self._turn = 0
        self._busy = asyncio.Lock()

    def cancel(self, *_: object) -> None:
        self._turn += 1

    async def run(self, work: Callable[[OnProgress], Result]) -> Result | None:
        """The result of `work`, which is given a function to report to; None if overtaken."""
        self.cancel()
        turn, loop = self._turn, asyncio.get_running_loop()

        def report(fraction: float) -> None:
            if turn != self._turn or not loop.is_running():
                raise _Superseded
            if self._on_progress:
                loop.call_soon_threadsafe(self._on_progress, min(round(fraction, 2), 1))

        async with self._busy:
            try:
                report(0)
                result = await loop.run_in_executor(_THREADS, copy_context().run, work, report)
            except _Superseded:
                return None
            except asyncio.CancelledError:
                self.cancel()
                raise
        return result if turn == self._turn else None
