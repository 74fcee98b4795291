"""A library that can hang or crash on a damaged file is called in a child process.

A child serves one call at a time and is kept for the next, so only the first read pays for its
start, and a thread that waits for one holds up no other. The child times itself, with a watchdog
that needs no interpreter lock, and ends when its input closes. So none outlives its parent for
long, however the parent ends.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import confinement, limits

_Result = TypeVar("_Result")
_MOST_IDLE = 2
_idle: "list[_Child]" = []
_parent: int | None = None  # the id of the process that this one serves, if it is a child


def call(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Return `function(*arguments)` from a child, under the same confinement and limits."""
    in_force = {name: value for name, value in vars(limits).items() if name.isupper()}
    request = pickle.dumps((function, arguments, confinement.folders(), in_force))
    child = _accepting(request)
    try:
        result, error, is_sound = child.answer()
    except BaseException:
        child.end()
        raise
    if is_sound:
        _idle.append(child)
        _end_idle(_MOST_IDLE)
    else:  # a library that has failed may keep the file open, or crash later
        child.end()
    if error is not None:
        raise error
    return result


@contextmanager
def watched(values: int = 0) -> Iterator[None]:
    """End a child that stays in this block for too long. Elsewhere it does nothing.

    values: how many the library may have to decompress meanwhile.
    """
    if _parent is None:
        yield
        return
    if os.getppid() != _parent:
        os._exit(1)
    faulthandler.dump_traceback_later(limits.PATIENCE + values / limits.SLOWEST, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


class _Child:
    """A child is a fresh interpreter, which imports nothing of its parent's script."""

    def __init__(self) -> None:
        environment = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "HDF5_USE_FILE_LOCKING": "FALSE",  # it only reads, and not every disk has locks
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=tempfile.gettempdir(),
            env=os.environ | environment,
            start_new_session=True,  # Ctrl-C is for the parent, which then ends the child
        )
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        self._requests: IO[bytes] = self.process.stdin
        self._answers: IO[bytes] = self.process.stdout

    def accepts(self, request: bytes) -> bool:
        """Send a call, and return whether the child was there to take it."""
        try:
            self._requests.write(request)
            self._requests.flush()
            pickle.load(self._answers)  # its receipt
        except (OSError, EOFError):
            self.end()
            return False
        except BaseException:
            self.end()
            raise
        return True

    def answer(self) -> tuple[Any, Exception | None, bool]:
        """Return the call's result, its exception, and whether no library has failed."""
        try:
            return pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                "the library that reads it hung or crashed, so it is probably damaged. Download or "
                "save it again."
            ) from None

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self.disown()

    def disown(self) -> None:
        self._answers.close()
        with suppress(OSError):
            self._requests.close()


def _accepting(request: bytes) -> _Child:
    """Return a child that has taken the call: an idle one that is still alive, or a new one."""
    with suppress(IndexError):  # a list's `pop` and `append` need no lock
        while not (child := _idle.pop()).accepts(request):
            pass
        return child
    if not (child := _Child()).accepts(request):
        raise InputError(
            f"the process that reads it did not start. Check that {sys.executable} can import "
            "spamtree_engine."
        )
    return child


@atexit.register
def _end_idle(kept: int = 0) -> None:
    with suppress(IndexError):
        while len(_idle) > kept:
            _idle.pop(0).end()


def _disown_idle() -> None:
    while _idle:
        _idle.pop().disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_idle)


def serve() -> None:
    """Answer the calls that come on standard input, until it closes."""
    global _parent
    _parent = os.getppid()
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)  # whatever a library prints must not pass for an answer
        while True:
            _answer(pickle.load(sys.stdin.buffer), answers)


def _answer(request: tuple[Any, ...], answers: IO[bytes]) -> None:
    function, arguments, folders, in_force = request
    vars(limits).update(in_force)
    pickle.dump(None, answers)
    answers.flush()
    answer: tuple[Any, Exception | None, bool]
    try:
        with confinement.within(folders):
            answer = function(*arguments), None, True
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(f"In the reading process:\n{traceback.format_exc()}")
        answer = None, error, isinstance(error, InputError) and error.__cause__ is None
    pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
    answers.flush()
