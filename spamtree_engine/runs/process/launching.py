"""These functions launch and watch processes that work on a run folder by themselves."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import psutil

from spamtree_engine.errors import InputError
from spamtree_engine.runs.process import liveness

Worker = dict[str, Any]  # as `identify` describes it


def launch(
    task: str, folder: Path, log: Path, options: Mapping[str, Any], record: Callable[[Worker], None]
) -> None:
    """Start a process for one of the tasks of `worker.py`, and return at once.

    The process waits for its options, which it gets only when `record` has noted it in the folder.
    """
    paths = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH", "")]
    with log.open("ab") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", task, folder],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
            **liveness.detached(),
        )
    assert process.stdin is not None
    threading.Thread(target=process.wait, daemon=True).start()
    with process.stdin:
        record(identify(folder, process.pid))
        process.stdin.write(json.dumps(options).encode())


def identify(folder: Path, pid: int | None = None) -> Worker:
    """Describe the process that works on a folder: this one, or one that was launched for it."""
    return liveness.identify(pid, own_process=pid is not None) | {"folder": str(folder.resolve())}


def launched_process(worker: Worker | None, folder: Path) -> psutil.Process | None:
    """Return the live process that was launched for this folder, and not for a copy of it."""
    ours = worker and worker["own_process"] and worker.get("folder") == str(folder.resolve())
    return liveness.find(worker) if ours else None


def is_at_work(worker: Worker | None, folder: Path, lock: Path) -> bool:
    """Tell whether a worker is alive. A new process takes a second to reach its lock."""
    if not worker or (liveness.is_here(worker) and not liveness.find(worker)):
        return False
    return bool(launched_process(worker, folder)) or liveness.is_locked(lock)


def explain(error: Exception) -> str:
    """Say in a sentence or two why a worker failed."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"Its folder could not be written ({error.strerror or error}). Check the free space."
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Close other programs, or use fewer threads."
    return f"{type(error).__name__}: {error}"
