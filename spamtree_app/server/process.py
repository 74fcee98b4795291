"""Settings for the process that serves the dashboard, whichever command started it."""

import logging
import sys
import warnings

from tornado.websocket import WebSocketClosedError

from spamtree_engine.frontend import PredictionWarning

_SENDERS = ("asyncio", "bokeh.server.views.ws", "panel.io.document")
_CLOSED = "Failed sending message as connection was closed"


def configure() -> None:
    """Keep the server responsive while threads compute, and its log free of harmless warnings."""
    # While a thread computes, the server waits this long for the GIL after each write to a socket.
    sys.setswitchinterval(0.001)
    # A component that sends a message as it is being added is sent back whole, which does no harm.
    warnings.filterwarnings("ignore", "reference already known")
    # Rasterio hides this one as it warps an array, but two threads can undo each other's filter.
    warnings.filterwarnings("ignore", "Dataset has no geotransform")
    warnings.simplefilter("ignore", PredictionWarning)  # the page shows these beside the maps
    for name in _SENDERS:
        logging.getLogger(name).addFilter(_is_worth_logging)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Return False for the error of a page that closed while an update was on its way to it."""
    error = record.exc_info and record.exc_info[1]
    return not (isinstance(error, WebSocketClosedError) or record.msg == _CLOSED)
