"""Charts for print. Each is returned in the `form` "svg", "png" or "pdf", as bytes."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spamtree_app.plots import exploring, style
from spamtree_app.plots.curves import effect_labels, scales
from spamtree_app.plots.validation import model_colours
from spamtree_app.publishing.canvas import canvas
from spamtree_app.publishing.fonts import find_fonts
from spamtree_app.publishing.tables import plain_name
from spamtree_engine.frontend import Dataset, Exploration, Validation

_WIDTH = 10  # inches
_MOST_DOTS = 1500


def exploration_chart(found: Exploration, form: str) -> bytes:
    """Draw the variograms, overall and by direction, and then the values."""
    variograms, values = exploring.variogram_panels(found), list(exploring.value_panels(found))
    with _panels(len(variograms) + len(values)) as (figure, panels):
        for axes, (rows, colour, title, across, up) in zip(
            panels, variograms + values, strict=True
        ):
            axes.set(title=title, xlabel=across, ylabel=up)
            if axes in panels[: len(variograms)]:
                _variogram(axes, rows, has_legend=axes is panels[0])
            elif len(rows.columns) == 1:
                axes.stairs(*exploring.histogram(rows.to_numpy().ravel()), fill=True, color=colour)
            else:
                axes.scatter(
                    rows.iloc[:, 0], rows.iloc[:, 1], 8, color=colour, alpha=0.5, linewidths=0
                )
        return _saved(figure, form)


def covariance_chart(
    curves: xr.Dataset, empirical: xr.Dataset, quantity: str, dataset: Dataset, form: str
) -> bytes:
    """Draw a curve with its band and the data's dots, for each variable and then each pair."""
    names = curves["first"].to_numpy().tolist()
    colours = style.variable_colours(names)
    pairs = [(name, name) for name in names]
    pairs += [(a, b) for i, a in enumerate(names) for b in names[i + 1 :]]
    distance = curves["distance"]
    with _panels(len(pairs)) as (figure, panels):
        for axes, (first, second) in zip(panels, pairs, strict=True):
            pair = curves.sel(first=first, second=second)
            colour = colours[first] if first == second else style.MUTED
            axes.axhline(0, color=style.MUTED, linewidth=0.6, linestyle=":")
            axes.fill_between(distance, pair["q025"], pair["q975"], facecolor=colour, alpha=0.2)
            axes.plot(distance, pair["mean"], color=colour)
            if {first, second} <= set(empirical["first"].to_numpy()):
                dots = empirical.sel(first=first, second=second)
                axes.scatter(dots["distance"], dots["value"], 9, style.LIGHT.ink, clip_on=False)
            shown = (f"{scales(dataset).get(x, '')} {x}".strip() for x in (first, second))
            axes.set_title(" with ".join(dict.fromkeys(shown)))
            axes.set_xlabel(style.with_units("Distance", distance.attrs["units"]))
            axes.set_ylabel(style.with_units(quantity, str(pair["units"].item())))
            axes.margins(x=0)
        return _saved(figure, form)


def effects_chart(effects: pd.DataFrame, dataset: Dataset, form: str) -> bytes:
    """Draw each variable's curve in each covariate, with its band."""
    curves = [curve for _, curve in effects.groupby(["covariate", "variable"], sort=False)]
    colours = style.variable_colours(dataset.names)
    with _panels(len(curves)) as (figure, panels):
        for axes, curve in zip(panels, curves, strict=True):
            name = curve["variable"].iloc[0]
            axes.axhline(0, color=style.MUTED, linewidth=0.6, linestyle=":")
            band = curve["value"], curve["q025"], curve["q975"]
            axes.fill_between(*band, facecolor=colours[name], alpha=0.2)
            axes.plot(curve["value"], curve["mean"], color=colours[name])
            across, up = effect_labels(curve, dataset)
            axes.set(title=name, xlabel=across, ylabel=up, xmargin=0)
        return _saved(figure, form)


def time_chart(found: xr.Dataset, form: str) -> bytes:
    """Draw each variable's correlation in time, with its band and the data's dots."""
    colours = style.variable_colours(found["variable"].to_numpy().tolist())
    across = found["lag"].attrs["units"]
    with _panels(len(colours)) as (figure, panels):
        for axes, (name, colour) in zip(panels, colours.items(), strict=True):
            own = found.sel(variable=name)
            axes.axhline(0, color=style.MUTED, linewidth=0.6, linestyle=":")
            axes.fill_between(own["lag"], own["q025"], own["q975"], facecolor=colour, alpha=0.2)
            axes.plot(own["lag"], own["mean"], color=colour)
            axes.scatter(own["observed_lag"], own["observed"], 9, style.LIGHT.ink, clip_on=False)
            axes.set(
                title=name, xlabel=style.with_units("Time apart", across), ylabel="Correlation"
            )
            axes.set(xscale="log", ylim=(None, 1))
            axes.xaxis.set_major_formatter("{x:g}")
        return _saved(figure, form)


def trace_chart(trace: xr.Dataset, names: list[str], form: str) -> bytes:
    """Draw the path of the optimiser or of each chain, for up to three quantities."""
    with _panels(len(names)) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            axes.set(title=plain_name(name), xlabel="Step")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.set_prop_cycle(color=style.CHAINS)
            axes.plot(trace["step"] + 1, trace[name].transpose("step", "chain"), linewidth=0.9)
        return _saved(figure, form)


def validation_chart(found: Validation, name: str, colour: str, form: str) -> bytes:
    """Draw a variable's held-out values against their predictions, and every calibration."""
    points, calibration = (x[x["variable"] == name] for x in (found.points, found.calibration()))
    colours = model_colours(list(calibration["model"].unique()), colour)
    own = points[points["model"] == next(iter(colours))]
    some = f" ({_MOST_DOTS:,} of {len(own):,})" * (len(own) > _MOST_DOTS)
    own = own.sample(min(len(own), _MOST_DOTS), random_state=0)
    with canvas(_WIDTH, 3.6) as figure:
        agreement, coverage, *rest = figure.subplots(1, 2 + (name in found.thresholds))
        bins = found.reliability()
        for axes in rest:
            _reliability(axes, bins[bins["variable"] == name], colours)
        agreement.scatter(own["mean"], own["observed"], 12, colour, alpha=0.6, linewidths=0)
        agreement.set(
            title=f"{name}: held-out values{some}",
            xlabel=style.with_units("Predicted", found.units[name]),
            ylabel=style.with_units("Observed", found.units[name]),
        )
        lines = [
            coverage.plot(100 * rows["nominal"], 100 * rows["coverage"], color=colours[str(model)])[
                0
            ]
            for model, rows in calibration.groupby("model", sort=False)
        ]
        coverage.legend(lines, list(colours), frameon=False)
        coverage.set(title="Calibration", xlabel="Interval (%)", ylabel="Values inside it (%)")
        for axes, through in ((agreement, own["mean"].median()), (coverage, 50)):
            axes.axline((through, through), slope=1, color=style.MUTED, linewidth=0.6)
        return _saved(figure, form)


def _variogram(axes: Axes, rows: pd.DataFrame, *, has_legend: bool) -> None:
    axes.axhline(0, color=style.MUTED, linewidth=0.6, linestyle=":")
    for direction, own in rows.groupby("direction", sort=False):
        at = own["distance"], own["value"]
        if colour := exploring.DIRECTION_COLOURS.get(str(direction)):
            axes.plot(*at, color=colour, linewidth=0.9, label=direction)
        else:
            sizes = exploring.ring_sizes(own["pairs"]) ** 2 / 3
            axes.scatter(*at, sizes, style.LIGHT.ink, zorder=3, label="All")
    axes.set_xlim(left=0)
    if has_legend:
        axes.legend(frameon=False, ncols=3, fontsize=7, loc="lower right", columnspacing=1)


def _reliability(axes: Axes, bins: pd.DataFrame, colours: dict[str, str]) -> None:
    for model, rows in bins.groupby("model", sort=False):
        axes.plot(100 * rows["chance"], 100 * rows["exceeded"], "o-", color=colours[str(model)])
    axes.axline((50, 50), slope=1, color=style.MUTED, linewidth=0.6)
    across = f"Chance of a value above {bins['threshold'].max():g} (%)"
    axes.set(title="Reliability", xlabel=across, ylabel="Values above it (%)")


@contextmanager
def _panels(count: int) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure with so many axes, up to three abreast."""
    columns, rows = min(count, 3), math.ceil(count / 3)
    with canvas(_WIDTH * columns / 3, 2.6 * rows) as figure:
        yield figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def _saved(figure: Figure, form: str) -> bytes:
    file = io.BytesIO()
    figure.set_layout_engine("constrained")
    if form != "svg":
        find_fonts(figure)
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # the reader's browser has more fonts
        figure.savefig(file, format=form, dpi=300)
    return file.getvalue()
