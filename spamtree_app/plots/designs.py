"""Charts of tree designs: the graph, cost against quality, and what a pull does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import holoviews as hv
import numpy as np
from bokeh.events import Tap
from bokeh.models import FixedTicker

from spamtree_app.plots import style
from spamtree_engine.frontend import Floats, Ints, Lineage, Tree, TreeScore

_LEAST_LOSS = 0.01  # where an exact design is drawn, on a logarithmic axis


@dataclass(frozen=True, eq=False)
class Diagram:
    """Where the nodes of a tree are drawn. The leaves of a branch are drawn as one.

    x: (branches,), from 0 to 1. bearers: the branches that have no branch below them.
    """

    tree: Tree
    x: Floats
    bearers: Ints

    @classmethod
    def of(cls, tree: Tree) -> Self:
        bearers = np.flatnonzero(tree.terminal)
        total, count = np.zeros((2, len(tree.parent)))
        total[bearers], count[bearers] = (np.arange(len(bearers)) + 0.5) / len(bearers), 1
        for level in range(tree.levels - 1, 0, -1):
            own = tree.level == level
            for sums in (total, count):
                np.add.at(sums, tree.parent[own], sums[own])
        return cls(tree, total / count, bearers)

    def row(self, level: int) -> Ints:
        """Return a level's branches from left to right or, below the last, those with leaves."""
        branches = np.flatnonzero(self.tree.level == level)
        return branches if len(branches) else self.bearers

    def branches(self, which: Ints) -> Floats:
        return np.column_stack([self.x[which], self.tree.level[which]])

    def leaves(self, which: Ints) -> Floats:
        return np.column_stack([self.x[which], np.full(len(which), self.tree.levels)])


def graph_plot(
    diagram: Diagram, lineage: Lineage | None, on_tap: Callable[[float, float], None]
) -> hv.Overlay:
    """Plot a tree from its roots down to its leaves, with a node's relatives lit."""
    tree, bearers = diagram.tree, diagram.bearers
    every, nothing = np.arange(len(tree.parent)), np.empty((0, 2))
    chosen = ancestors = parents = own_leaves = path = nothing
    if lineage is not None:
        own = np.array([lineage.branch])
        chosen = diagram.leaves(own) if lineage.is_leaf else diagram.branches(own)
        ancestors, parents = map(diagram.branches, (lineage.ancestors, lineage.parents))
        own_leaves = diagram.leaves(np.intersect1d(bearers, lineage.below))
        path = np.vstack([ancestors, chosen])
    children = every[tree.parent >= 0]
    upper = np.vstack([diagram.branches(tree.parent[children]), diagram.branches(bearers)])
    lower = np.vstack([diagram.branches(children), diagram.leaves(bearers)])
    edges = np.stack([upper, lower, np.nan * upper], axis=1).reshape(-1, 2)
    size = float(np.clip(500 / len(bearers), 2, 8))

    def dots(at: Floats, colour: str, diameter: float, marker: str = "circle") -> hv.Scatter:
        return hv.Scatter(at).opts(color=colour, size=diameter, marker=marker, line_alpha=0)

    elements = [
        hv.Curve(edges).opts(color=style.MUTED, alpha=0.4, line_width=1),
        hv.Curve(path).opts(color=style.CHOSEN, line_width=2),
        dots(diagram.branches(every), style.MUTED, size),
        dots(diagram.leaves(bearers), style.MUTED, size, "square"),
        dots(ancestors, style.INK, 13),
        dots(parents, style.PARENT, 13),
        dots(own_leaves, style.CHOSEN, size + 2, "square"),
        dots(chosen, style.CHOSEN, 15),
    ]
    hooks = [style.chart_style, partial(_graph_axes, tree.levels, on_tap)]
    return hv.Overlay(elements).opts(**style.chart(xaxis=None, ylabel="", hooks=hooks))


def _graph_axes(levels: int, on_tap: Callable[[float, float], None], plot: Any, _: Any) -> None:
    figure = plot.state
    if "graph" not in plot.handles:
        plot.handles["graph"] = figure.name = "graph"
        figure.on_event(Tap, lambda event: on_tap(event.x, event.y))
    figure.x_range.update(start=-0.015, end=1.015)
    figure.y_range.update(start=levels + 0.5, end=-0.5)
    figure.xgrid.visible = False
    names = {level: f"Level {level + 1}" for level in range(0, levels, 1 + levels // 11)}
    names[levels] = "Leaves"
    figure.yaxis.update(ticker=FixedTicker(ticks=list(names)), major_label_overrides=names)


def tradeoff_plot(
    current: TreeScore, kept: Mapping[str, TreeScore], tried: Sequence[TreeScore]
) -> hv.Overlay:
    """Plot time against divergence. The best designs are toward the bottom left."""

    def at(scores: Sequence[TreeScore]) -> Floats:
        return np.reshape([(s.cost.seconds, max(s.loss, _LEAST_LOSS)) for s in scores], (-1, 2))

    every, named = at([current, *kept.values(), *tried]), at(list(kept.values()))
    xlim, ylim = zip(every.min(axis=0) / [1.4, 2], every.max(axis=0) * [1.4, 2], strict=True)
    labels = hv.Labels((*named.T, list(kept)), ["x", "y"], "name")
    elements = [
        hv.Scatter(at(tried)).opts(color=style.MUTED, size=8, alpha=0.6),
        hv.Scatter(named).opts(color=style.ACCENT, size=22),
        labels.opts(text_color="white", text_font_size="13px", text_font_style="bold"),
        hv.Scatter(at([current])).opts(size=30, fill_alpha=0, color=style.CHOSEN, line_width=3),
    ]
    axes = {
        "xlabel": "Estimated time of the fit (s)",
        "ylabel": "Divergence per 1,000 sites (lower is better)",
    }
    limits = {"logx": True, "logy": True, "xlim": xlim, "ylim": ylim, "framewise": True}
    hooks = [style.chart_style, partial(_log_ticks, xlim, ylim)]
    return hv.Overlay([x.opts(framewise=True) for x in elements]).opts(
        **style.chart(**axes, **limits, hooks=hooks)
    )


def _log_ticks(xlim: Sequence[float], ylim: Sequence[float], plot: Any, _: Any) -> None:
    """Set a log axis's ticks, since over a short range Bokeh's leave the low end bare."""
    for axis, (low, high) in ((plot.state.xaxis, xlim), (plot.state.yaxis, ylim)):
        decades = 10 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
        steps = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5)
        axis.ticker = FixedTicker(ticks=np.outer(decades, steps).ravel().tolist())


def pull_plot(errors: Mapping[float, float], chosen: float, label: str) -> hv.Overlay:
    """Plot the held-out error at each pull."""
    curve = list(errors.items())
    elements = [
        hv.Curve(curve).opts(color=style.ACCENT, line_width=2.5),
        hv.Scatter(curve).opts(color=style.ACCENT, size=8),
        hv.Scatter([(chosen, errors[chosen])]).opts(
            size=22, fill_alpha=0, color=style.CHOSEN, line_width=3
        ),
    ]
    axes = {"xlabel": "Pull of the stations toward the root", "ylabel": label}
    return hv.Overlay(elements).opts(**style.chart(**axes, logx=True, padding=(0.05, 0.12)))
