"""Matplotlib figures that are safe to make in a server."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

from spamtree_app.plots.style import LIGHT, Theme

_SETTINGS_IN_USE = threading.Lock()  # Matplotlib's settings are global

# A font that stands in for a few letters need not have the weight that was asked for.
logging.getLogger("matplotlib.font_manager").addFilter(
    lambda record: "Failed to find font weight" not in record.getMessage()
)


@contextmanager
def canvas(width: float, height: float, theme: Theme = LIGHT) -> Iterator[Figure]:
    """Yield a figure, sized in inches, to draw and save in the block. Its text is never TeX."""
    inked = ("text.color", "axes.labelcolor", "xtick.color", "ytick.color", "axes.edgecolor")
    settings = {
        **dict.fromkeys(inked, theme.ink),
        **dict.fromkeys(("figure.facecolor", "axes.facecolor"), theme.paper),
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9,
        "axes.linewidth": 0.5,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "pdf.fonttype": 42,  # TrueType, which journals ask for
    }
    with _SETTINGS_IN_USE, matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_fonts` says it better
        yield Figure((width, height))
