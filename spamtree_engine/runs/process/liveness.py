"""This module tells whether a process is still there, and which one may write a run."""

import errno
import hashlib
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def detached() -> dict[str, Any]:
    """Return `Popen`'s options for a process that outlives this terminal, and its Ctrl-C."""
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
        **_start(process),
        "own_process": own_process,
    }


def is_here(worker: dict[str, Any]) -> bool:
    return worker["host"] == socket.gethostname()


def find(worker: dict[str, Any] | None) -> psutil.Process | None:
    """Return the described process, if it is running on this machine."""
    if not worker or not is_here(worker):
        return None
    try:
        process = psutil.Process(worker["pid"])
        now = _start(process)
        key = "after_boot" if now["boot"] and worker.get("boot") == now["boot"] else "started"
        same = abs(now[key] - worker[key]) < 2
        return process if same and process.status() != psutil.STATUS_ZOMBIE else None
    except psutil.Error:
        return None


def _start(process: psutil.Process) -> dict[str, Any]:
    """Return when a process began.

    Linux counts that from its boot, whose date moves whenever the clock is set. So there the boot
    is told by its identifier, and the process by the seconds after it.
    """
    booted, started = psutil.boot_time(), process.create_time()
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        boot = ""
    return {"started": started, "boot": boot, "after_boot": started - booted}


def lock(path: Path, patience: float) -> Callable[[], None] | None:
    """Take the system's lock on a file, which ends with its holder.

    Returns what releases it, or None if another holds it for `patience` seconds. On a file system
    that has no locks, a temporary file stands in, which keeps out only this machine's processes.
    """
    if not (lockable := _lockable(path)):
        return lambda: None
    from filelock import FileLock, Timeout  # a tenth of a second, which reading a run is spared

    held = FileLock(lockable, thread_local=False)
    try:
        held.acquire(timeout=patience)
    except Timeout:
        return None
    return held.release


def is_locked(path: Path) -> bool:
    """Return whether a lock is held; False if that cannot be told, as in a read-only folder."""
    if not (lockable := _lockable(path)):
        return True  # nothing speaks against the process that the run names
    if not os.access(lockable, os.W_OK):
        return False
    if release := lock(path, 0):
        release()
    return release is None


def _lockable(path: Path) -> Path | None:
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()
    stand_in = Path(tempfile.gettempdir(), f"spamtree-{name}.lock")
    return next(filter(_has_locks, (path, stand_in)), None)


def _has_locks(path: Path) -> bool:
    """Try a lock of our own beside the file, so that its true holder is never disturbed."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True
