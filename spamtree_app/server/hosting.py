"""Settings for a process that serves the dashboard, whichever command started it."""

import logging
import sys
import warnings

from tornado.websocket import WebSocketClosedError

_SENDERS = ("asyncio", "bokeh.server.views.ws", "panel.io.document")
_CLOSED = "Failed sending message as connection was closed"


def prepare() -> None:
    # While a thread computes, the server waits this long for the GIL after each write to a socket.
    sys.setswitchinterval(0.001)
    # A component that speaks as it is being added is sent back whole, which does no harm.
    warnings.filterwarnings("ignore", "reference already known")
    # Rasterio hides this one as it warps an array, but two threads can undo each other's filter.
    warnings.filterwarnings("ignore", "Dataset has no geotransform")
    for name in _SENDERS:
        logging.getLogger(name).addFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    """A page that is closed or reloaded while an update is on its way to it is not."""
    error = record.exc_info and record.exc_info[1]
    return not (isinstance(error, WebSocketClosedError) or record.msg == _CLOSED)
