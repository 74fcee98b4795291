"""This works around a race in Panel 1.9 that can leave a page's last update unsent.

Panel queues messages while a socket is busy, and raises a flag for the task that will send them. An
earlier task that ends just then lowers the flag, so they wait for some later update, and a download
or a redraw seems never to come.
"""

from functools import cache
from typing import Any

from panel.io import document

_INTERNALS = "_dispatch_msgs", "_WRITE_MSGS", "_WRITE_BLOCK"


@cache
def send_all_that_is_queued() -> None:
    """Have each task go by the queue, and not by the flag. A Panel without them is left alone."""
    if not all(hasattr(document, name) for name in _INTERNALS):
        return
    dispatch = document._dispatch_msgs

    async def dispatch_if_queued(doc: Any) -> None:
        if document._WRITE_MSGS.get(doc):
            document._WRITE_BLOCK[doc] = True
        await dispatch(doc)

    document._dispatch_msgs = dispatch_if_queued
