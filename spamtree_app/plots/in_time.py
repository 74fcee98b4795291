"""Charts of a fit over time: what was observed when, a place's series, and the correlation."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import BasicTickFormatter, DatetimeAxis, DatetimeTickFormatter, HoverTool

from spamtree_app.plots import style
from spamtree_engine import Layer


def coverage_plot(layers: Sequence[Layer], colours: dict[str, str]) -> hv.Overlay:
    """Plot for each dated layer the share of its places that have a value, step by step."""
    elements = []
    for layer in layers:
        places, colour = layer.over_all_steps().count, colours[layer.name]
        own = layer.steps.times, 100 * layer.counts_by_step() / places
        label = style.literal(f"{layer.name}: {places:,} places")
        dots = hv.Scatter(own, "time", "share").opts(color=colour, size=4 * (len(own[0]) < 120))
        elements += [hv.Curve(own, "time", "share", label=label).opts(color=colour), dots]
    labels = {"xlabel": "", "ylabel": "Observed (%)", "ylim": (-3, 103)}
    return hv.Overlay(elements).opts(
        **_over_time(**labels, show_legend=True, legend_position="right")
    )


def series_plot(found: xr.Dataset, name: str, colour: str) -> hv.Overlay:
    """Plot what `series` gives: the mean in its 95% band, and the nearest observations."""
    time = found["time"].to_numpy()
    mean, low, high = (found[f"{name}_{part}"].to_numpy() for part in ("mean", "q025", "q975"))
    seen = found[f"{name}_nearest"].to_numpy() if f"{name}_nearest" in found else np.nan * mean
    size = 5 if len(time) < 120 else 3
    elements = [
        hv.Area((time, low, high), "time", ["y", "top"]).opts(
            color=colour, alpha=0.25, line_alpha=0
        ),
        hv.Curve((time, mean), "time", "y").opts(color=colour, line_width=1.8),
        hv.Scatter((time, seen), "time", "y").opts(color=style.INK, size=size, line_color=None),
    ]
    up = style.literal(style.with_units(name, found[f"{name}_mean"].attrs.get("units", "")))
    return hv.Overlay([element.opts(framewise=True) for element in elements]).opts(
        **_over_time(xlabel="", ylabel=up, padding=(0.005, 0.08))
    )


def correlation_plot(found: xr.Dataset, name: str, colour: str) -> hv.Overlay:
    """Plot what `Run.correlation_in_time` gives for one variable, on a logarithmic axis."""
    own = found.sel(variable=name)
    table = {key: own[key].to_numpy() for key in ("lag", "mean", "q025", "q975")}
    across = style.with_units("Time apart", found["lag"].attrs["units"])
    seen = np.column_stack([own[key] for key in ("observed_lag", "observed", "pairs")])
    rings = hv.Scatter(seen[np.isfinite(seen[:, 0])], "lag", ["mean", "pairs"])
    tips = [(across, "@lag"), ("Correlation", "@mean")]
    on_curve = HoverTool(tooltips=[*tips, ("95% band", "@q025 to @q975")], mode="vline")
    on_ring = HoverTool(tooltips=[*tips, ("Pairs", "@pairs{0,0}")], attachment="vertical")
    zero = hv.Curve((table["lag"][[0, -1]], [0, 0]), "lag", "mean")
    return hv.Overlay(
        [
            zero.opts(color=style.MUTED, line_width=1, line_dash="dotted"),
            hv.Area(table, "lag", ["q025", "q975"]).opts(color=colour, alpha=0.2, line_color=None),
            hv.Curve(table, "lag", ["mean", "q025", "q975"]).opts(
                color=colour, line_width=2.5, tools=[on_curve]
            ),
            rings.opts(size=7, fill_alpha=0, line_color=style.INK, line_width=1.4, tools=[on_ring]),
        ]
    ).opts(
        **style.chart(active_tools=[]),
        logx=True,
        padding=(0.01, 0.06),
        ylim=(None, 1),
        title=style.literal(name),
        xlabel=across,
        ylabel="Correlation",
    )


def _over_time(**options: Any) -> dict[str, Any]:
    return style.chart(hooks=[style.chart_style, _time_axis], active_tools=[], **options)


def _time_axis(plot: Any, _: Any) -> None:
    """Write dates in ISO form, as the rest of the page does."""
    axis, hours = plot.state.xaxis[0], "%F %H:%M"
    dates = DatetimeTickFormatter(months="%Y-%m", days="%F", hours=hours, hourmin=hours)
    axis.formatter = dates if isinstance(axis, DatetimeAxis) else BasicTickFormatter()
    axis.ticker.desired_num_ticks = 7
