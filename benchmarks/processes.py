"""These functions time whole processes, and spread a study over several."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil
from threadpoolctl import threadpool_limits

Result = TypeVar("Result")


class Usage(NamedTuple):
    """Usage is a process's time, its peak memory (sampled twenty times a second) and its output."""

    seconds: float
    gigabytes: float
    processor_seconds: float
    output: str

    def then(self, other: "Usage") -> "Usage":
        peak = max(self.gigabytes, other.gigabytes)
        busy = self.processor_seconds + other.processor_seconds
        return Usage(self.seconds + other.seconds, peak, busy, self.output + other.output)


def python(*arguments: object, cwd: Path | None = None, **environment: str) -> Usage:
    began, peak, busy = time.perf_counter(), 0, 0.0
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", *map(str, arguments)]
        process = psutil.Popen(
            command, stdout=log, stderr=log, cwd=cwd, env=os.environ | environment
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
                busy = sum(process.cpu_times()[:2])
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read().decode()
    if process.returncode:
        raise subprocess.SubprocessError(output)
    return Usage(seconds, peak / 1e9, busy, output)


def spamtree(*arguments: object, cwd: Path | None = None, **environment: str) -> Usage:
    """Run a command. cwd: a checkout to take the program from, if not the installed one."""
    return python("spamtree_app.cli", *arguments, cwd=cwd, **environment)


def in_processes(function: Callable[..., Result], cases: Sequence[tuple[Any, ...]]) -> list[Result]:
    """Call a function with each case's arguments, in a process of one thread for each core."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def estimated(run: Path, seconds: float, gigabytes: float) -> str:
    """Say how the estimate that is shown before a fit compares with what the fit took."""
    from spamtree_engine import Run
    from spamtree_engine.inference.cost import estimate

    fitted = Run(run)
    cost = estimate(fitted.dataset, fitted.project.tree, fitted.project.inference)
    ratios = cost.seconds / seconds, cost.gigabytes / gigabytes
    return "estimated at {:.2f} of its time and {:.2f} of its memory".format(*ratios)
