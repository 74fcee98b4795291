"""What holds for a whole page: its theme, what it is busy with, and what last went wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import param

from spamtree_engine.frontend import InputError

_log = logging.getLogger(__name__)


def explain(error: Exception) -> str:
    """An error as a message for the page."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the disk and its permissions."
    _log.error("Unexpected error", exc_info=error)
    return (
        f"Unexpected error ({type(error).__name__}: {error}). Your work is kept, and the "
        "server's log has the details."
    )


class Status(param.Parameterized):
    tasks = param.List(item_type=str, doc="What is under way, the latest last.")
    error = param.String(doc="The message to show; empty if all is well.")
    dark = param.Boolean(doc="Whether the page is in the dark theme.")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a failure of the block into the page's message."""
        try:
            yield
        except Exception as error:
            self.error = explain(error)

    @contextmanager
    def working(self, task: str) -> Iterator[None]:
        """Show `task` while the block runs, and report its failure."""
        self.tasks = [*self.tasks, task]
        try:
            with self.reporting():
                yield
        finally:
            remaining = list(self.tasks)
            remaining.remove(task)
            self.tasks = remaining
