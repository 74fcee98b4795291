"""The colours and the lettering that all plots share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import colorcet
from bokeh.models import CustomJS, CustomJSTickFormatter
from bokeh.palettes import Cividis256, Magma256, RdPu9, Viridis256, YlGnBu9, interp_palette


@dataclass(frozen=True)
class Theme:
    """The colours of a map. size: of its lettering and its legends, 1 at a desk."""

    ink: str
    paper: str
    sea: str
    land: str
    cuts: str
    size: float = 1

    @property
    def legend_height(self) -> float:
        """The pixels that a colour bar takes up at the foot of a map."""
        return 70 * self.size

    @property
    def title_height(self) -> float:
        """The pixels that a title of one line takes up at the head of a map."""
        return 36 * self.size


LIGHT = Theme(ink="#1d2b36", paper="#ffffff", sea="#e4edf3", land="#fbfaf7", cuts="#3d3466")
DARK = Theme(ink="#e3eaf0", paper="#141b22", sea="#0e1720", land="#232c35", cuts="#cfc6f5")

FONT = "Roboto, system-ui, sans-serif"
# Charts are drawn in colours that show on both themes. The style sheet colours their text.
INK, MUTED, RULE, ACCENT = "#657482", "#7d8c99", "#8a99a655", "#1b8a9c"
CHOSEN, PARENT = "#e0338f", "#7c5cf0"

VALUES = Viridis256
UNCERTAINTY = Magma256[:24:-1]
STATIONS = interp_palette(RdPu9[:1:-1], 256)
DIVERGING = tuple(colorcet.CET_D1A)
# For a prediction that is no extrapolation, one in place, one in a covariate, and one in both.
EXTRAPOLATION = ("#d5dbe0", "#56b4e9", "#e69f00", "#882255")
PALETTES = {
    "viridis": VALUES,
    "cividis": Cividis256,
    "heat": Magma256[24:],
    "rain": interp_palette(YlGnBu9[::-1], 256),
    "grey": tuple(colorcet.CET_L2),
    "diverging": DIVERGING,
}
CHAINS = (ACCENT, "#c9762b", "#8a70c7", "#8a8a8a")

# Okabe and Ito's colours, which colour-blind readers can tell apart, then others for large models.
_VARIABLES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")

# Bokeh misses a plot's change of size if the layout around it keeps its own, as when a caption
# gains a line. The plot's foot would then be cut off.
_FOLLOW_SIZE = """
export default (args, plot, data, {index}) => {
  const view = index.find_one(plot)
  if (!view || view.size_observer) return
  view.size_observer = new ResizeObserver(() => {
    const {height, width} = view.el.getBoundingClientRect()
    const missed = Math.abs(height - plot.outer_height) + Math.abs(width - plot.outer_width) > 2
    if (missed && height > 0) view.compute_layout()
  })
  view.size_observer.observe(view.el)
}
"""


def variable_colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle([*_VARIABLES, *colorcet.glasbey_dark]), strict=False))


def veil(theme: Theme) -> tuple[str, ...]:
    """Return a palette in the colour of the land, from clear to all but opaque."""
    return tuple(f"{theme.land}{alpha:02x}" for alpha in range(0, 224, 2))


def faded(colour: str, theme: Theme) -> tuple[str, ...]:
    """Return the palette that `veil` makes of a colour."""
    return interp_palette((colour, theme.land), 128)[: len(veil(theme))]


def plain_units(units: str) -> str:
    """Return units with degrees as readers write them, rather than as the CF conventions do."""
    return re.sub(
        r"\bdeg(?:rees?)?_?(?:(C)(?:elsius)?|(F)(?:ahrenheit)?)(?![A-Za-z])", r"°\1\2", units
    )


def with_units(name: str, units: str) -> str:
    """Return a name with its units, unless it ends with them already."""
    stated = name.rstrip().endswith((f"({units})", f"[{units}]"))
    return f"{name} ({plain_units(units)})" if units and not stated else name


def literal(text: str) -> str:
    """Return text that Bokeh cannot take for TeX, by breaking its marks with invisible spaces."""
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", "\\1\u200b", text)


def ticks() -> CustomJSTickFormatter:
    """Return a formatter that writes few digits, and an exponent only at extreme sizes."""
    return CustomJSTickFormatter(
        code="""
        const value = Number(tick.toPrecision(6)), size = Math.abs(value)
        const extreme = size != 0 && (size < 1e-4 || size >= 1e7)
        return (extreme ? value.toExponential() : String(value)).replace("-", "−")
        """
    )


def chart(**options: Any) -> dict[str, Any]:
    """Return the options of a chart that fills its place."""
    usual = {"responsive": True, "show_grid": True, "show_legend": False, "default_tools": []}
    return usual | {"fontsize": {"title": "13px"}, "hooks": [chart_style]} | options


def chart_style(plot: Any, _: Any) -> None:
    """Give a chart quiet axes. It is a HoloViews hook."""
    figure = plot.state
    if "follow_size" not in plot.handles:
        plot.handles["follow_size"] = CustomJS(code=_FOLLOW_SIZE)
        figure.js_on_change("inner_width", plot.handles["follow_size"])
    figure.update(outline_line_color=None, toolbar_location=None)
    figure.update(background_fill_color=None, border_fill_color=None)
    figure.title.text_font = FONT
    for legend in figure.legend:
        legend.update(background_fill_alpha=0, border_line_color=None, label_text_font=FONT)
    for grid in figure.grid:
        grid.grid_line_color = "#8a99a626"
    for axis in figure.axis:
        axis.ticker.desired_num_ticks = 4
        axis.update(
            formatter=ticks(),
            axis_line_color=RULE,
            major_tick_line_color=RULE,
            minor_tick_line_color=None,
            major_label_text_font=FONT,
            major_label_text_font_size="12px",
            axis_label_text_font=FONT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
        )
