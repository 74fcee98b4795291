"""Charts of the data before a fit: variograms, histograms, and values against covariates."""

from collections.abc import Iterator
from typing import NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import HoverTool

from spamtree_app.plots import style
from spamtree_engine.frontend import DIRECTIONS, Exploration, Floats

DIRECTION_COLOURS = dict(zip(DIRECTIONS, style.CHAINS, strict=True))
_MOST_DOTS = 2000
_QUANTITIES = {
    "variogram": "Semivariance",
    "cross": "Cross-semivariance",
    "pseudo cross": "Pseudo cross-semivariance",
}


class Panel(NamedTuple):
    """A panel has its rows, its colour, its title and the labels of its axes."""

    rows: pd.DataFrame
    colour: str
    title: str
    across: str
    up: str


def variogram_panels(found: Exploration) -> list[Panel]:
    """Return a panel for each variable, and then for each pair."""
    colours, panels = style.variable_colours(list(found.values)), []
    for _, rows in found.variograms.groupby(["first", "second"], sort=False):
        first, second, kind, units = rows[["first", "second", "kind", "units"]].iloc[0]
        names = (f"{found.scales.get(x, '')} {x}".strip() for x in dict.fromkeys((first, second)))
        across = style.with_units("Distance", found.units["distance"])
        labels = " with ".join(names), across, style.with_units(_QUANTITIES[kind], units)
        panels.append(Panel(rows, colours[first] if first == second else style.INK, *labels))
    return sorted(panels, key=lambda panel: panel.rows["kind"].iloc[0] != "variogram")


def value_panels(found: Exploration) -> Iterator[Panel]:
    """Yield for each variable a panel of its one column, and one of two for each covariate."""
    for name, colour in style.variable_colours(list(found.values)).items():
        table, label = found.values[name], style.with_units(name, found.units[name])
        yield Panel(table[[name]], colour, name, label, "Values")
        for covariate in table.columns.drop(name):
            rows = table[[covariate, name]].dropna()[:: 1 + len(table) // _MOST_DOTS]
            across = style.with_units(covariate, found.units[covariate])
            yield Panel(rows, colour, f"{name} by {covariate}", across, label)


def histogram(values: Floats) -> tuple[Floats, Floats]:
    """Return counts and edges. Whole numbers of a narrow range get a bar each."""
    if not (values % 1).any() and np.ptp(values) < 50:
        return np.histogram(values, np.arange(values.min() - 0.5, values.max() + 1))
    return np.histogram(values, int(np.clip(np.sqrt(len(values)), 8, 50)))


def ring_sizes(pairs: pd.Series) -> Floats:
    """Return diameters that grow with the number of pairs."""
    return 4 + 5 * np.sqrt(pairs.to_numpy() / pairs.max())


def variogram_plot(panel: Panel, *, by_direction: bool, legend: bool = False) -> hv.Overlay:
    rows = panel.rows[panel.rows["direction"] == "all"]
    tips = [(panel.across, "@distance"), (panel.up, "@value"), ("Pairs", "@pairs{0,0}")]
    zero = hv.Curve(([0, rows["distance"].max()], [0, 0]), "distance", "value")
    parts = [zero.opts(color=style.MUTED, line_width=1, line_dash="dotted")]
    for direction, colour in DIRECTION_COLOURS.items():
        if by_direction and len(own := panel.rows[panel.rows["direction"] == direction]):
            curve = hv.Curve(own, "distance", "value", label=direction)
            parts.append(curve.opts(color=colour, line_width=1.6))
    dots = hv.Scatter(
        rows.assign(size=ring_sizes(rows["pairs"])), "distance", ["value", "pairs", "size"]
    )
    colour = style.INK if by_direction else panel.colour
    parts.append(dots.opts(color=colour, size="size", tools=[HoverTool(tooltips=tips)]))
    return _labelled(parts, panel, show_legend=legend, legend_position="bottom_right")


def values_plot(panel: Panel) -> hv.Overlay:
    if len(panel.rows.columns) == 1:
        bars = hv.Histogram(histogram(panel.rows.to_numpy().ravel()))
        return _labelled([bars.opts(color=panel.colour, line_color=None, alpha=0.75)], panel)
    dots = hv.Scatter(panel.rows.to_numpy())
    return _labelled([dots.opts(color=panel.colour, size=4, alpha=0.5, line_color=None)], panel)


def _labelled(parts: list[hv.Element], panel: Panel, **options: object) -> hv.Overlay:
    labels = {"title": panel.title, "xlabel": panel.across, "ylabel": panel.up}
    literal = {key: style.literal(text) for key, text in labels.items()}
    return hv.Overlay(parts).opts(
        **style.chart(active_tools=[], **options), **literal, padding=0.04
    )
