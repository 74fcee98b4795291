"""The colours and the lettering that all plots share."""

import re
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import colorcet
from bokeh.models import CustomJSTickFormatter
from bokeh.palettes import Magma256, RdPu9, Viridis256, interp_palette

FONT = "Roboto, system-ui, sans-serif"
INK, MUTED, RULE = "#1d2b36", "#5b6b78", "#dde3e8"
SEA, LAND, CUTS = "#e4edf3", "#fbfaf7", "#3d3466"

VALUES = Viridis256
UNCERTAINTY = Magma256[:24:-1]
STATIONS = interp_palette(RdPu9[:1:-1], 256)
CHAINS = ("#0f6674", "#b5651d", "#6a51a3", "#737373")

# Okabe and Ito's colours, which colour-blind readers can tell apart, then others for large models.
_VARIABLES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")


def variable_colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle([*_VARIABLES, *colorcet.glasbey_dark]), strict=False))


def with_units(name: str, units: str) -> str:
    return f"{name} ({units})" if units else name


def literal(text: str) -> str:
    """Users' text, with the marks that Bokeh would take for TeX broken by an invisible space."""
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", "\\1\u200b", text)


def ticks() -> CustomJSTickFormatter:
    """Labels with no more digits than they need, and an exponent only at extreme sizes."""
    return CustomJSTickFormatter(
        code="""
        const value = Number(tick.toPrecision(6)), size = Math.abs(value)
        const extreme = size != 0 && (size < 1e-4 || size >= 1e7)
        return (extreme ? value.toExponential() : String(value)).replace("-", "−")
        """
    )


def chart_style(plot: Any, _: Any) -> None:
    """A HoloViews hook that gives a chart quiet axes."""
    figure = plot.state
    figure.update(outline_line_color=None, toolbar_location=None)
    figure.title.update(text_font=FONT, text_color=INK)
    for grid in figure.grid:
        grid.grid_line_color = "#edf0f3"
    for axis in figure.axis:
        axis.ticker.desired_num_ticks = 4
        axis.update(
            formatter=ticks(),
            axis_line_color=RULE,
            major_tick_line_color=RULE,
            minor_tick_line_color=None,
            major_label_text_font=FONT,
            major_label_text_font_size="12px",
            major_label_text_color=MUTED,
            axis_label_text_font=FONT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
            axis_label_text_color=MUTED,
        )
