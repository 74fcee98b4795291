"""Telling whether the process named in a run's record is still there."""

import socket
from typing import Any

import psutil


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


def find(worker: dict[str, Any] | None) -> psutil.Process | None:
    """The described process, if it is running on this machine."""
    if not worker or worker["host"] != socket.gethostname():
        return None
    try:
        process = psutil.Process(worker["pid"])
        same = abs(process.create_time() - worker["started"]) < 2
        return process if same and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.Error:
        return None
