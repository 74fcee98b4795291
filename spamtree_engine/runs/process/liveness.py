"""Telling whether a process is still there, and which one may write a run."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil


def detached() -> dict[str, Any]:
    """Options of `Popen` for a process that outlives this one's terminal, and its Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def identify(pid: int | None = None, *, own_process: bool) -> dict[str, Any]:
    """Describe a process; the start time tells it from a later one with the same id.

    own_process: it exists only for this fit, so that ending it harms nothing else.
    """
    process = psutil.Process(pid)
    return {
        "host": socket.gethostname(),
        "pid": process.pid,
        "started": process.create_time(),
        "own_process": own_process,
    }


def is_here(worker: dict[str, Any]) -> bool:
    return worker["host"] == socket.gethostname()


def find(worker: dict[str, Any] | None) -> psutil.Process | None:
    """The described process, if it is running on this machine."""
    if not worker or not is_here(worker):
        return None
    try:
        process = psutil.Process(worker["pid"])
        same = abs(process.create_time() - worker["started"]) < 2
        return process if same and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.Error:
        return None


def lock(path: Path, patience: float) -> Callable[[], None] | None:
    """Take the system's lock on a file, which ends with its holder.

    Returns what releases it, or None if another holds it for `patience` seconds.
    """
    from filelock import FileLock, Timeout  # a tenth of a second, which reading a run is spared

    held = FileLock(path, thread_local=False)
    try:
        held.acquire(timeout=patience)
    except Timeout:
        return None
    return held.release


def is_locked(path: Path) -> bool:
    """False too where that cannot be told, as in a read-only folder."""
    if not os.access(path, os.W_OK):
        return False
    if release := lock(path, 0):
        release()
    return release is None
