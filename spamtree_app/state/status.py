"""What a page is busy with, and what went wrong with each of its controls."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

import param

from spamtree_app.state.wording import for_the_page
from spamtree_engine import InputError

_log = logging.getLogger(__name__)


def explain(error: Exception) -> str:
    """Return an error as a message for the page."""
    if isinstance(error, InputError):
        return for_the_page(str(error))
    if isinstance(error, OSError) and error.filename:
        cause = f"{error.filename}: {error.strerror}. Check the disk and its permissions."
        return for_the_page(cause)
    _log.error("Unexpected error", exc_info=error)
    return for_the_page(
        f"Unexpected error ({type(error).__name__}: {error}). Your work is kept, and the "
        "server's log has the details."
    )


class Status(param.Parameterized):
    """What holds for a whole page."""

    tasks = param.List(item_type=str, doc="What is under way, the latest last.")
    dark = param.Boolean(doc="Whether the page is in the dark theme.")

    def __init__(self) -> None:
        super().__init__()
        self.messages: WeakSet[Message] = WeakSet()

    def clear_messages(self, *_: object) -> None:
        """Forget every error, since the user has turned to something else."""
        for message in list(self.messages):
            message.clear()

    @contextmanager
    def busy(self, task: str) -> Iterator[None]:
        """Show `task` while the block runs."""
        self.tasks = [*self.tasks, task]
        try:
            yield
        finally:
            remaining = list(self.tasks)
            remaining.remove(task)
            self.tasks = remaining


class Message(param.Parameterized):
    """The error of one control.

    It lasts until that control is used again, or the user turns to other data, another step or
    another run. A `lasting` one is about the page as a whole, and outlives those.
    """

    error = param.String(doc="Empty if all is well.")

    def __init__(self, status: Status, *, lasting: bool = False) -> None:
        super().__init__()
        self._status = status
        if not lasting:
            status.messages.add(self)

    def clear(self, *_: object) -> None:
        self.error = ""

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Forget the last error, and turn a failure of the block into the next."""
        self.clear()
        try:
            yield
        except Exception as error:
            self.error = explain(error)

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        """Show `task` while the block runs, and report its failure."""
        with self._status.busy(task), self.reporting():
            yield
