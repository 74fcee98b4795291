"""Held-out observations beside their predictions, as charts and as maps."""

from collections.abc import Mapping, Sequence
from itertools import cycle, pairwise

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import HoverTool
from scipy.special import ndtri

from spamtree_app.plots import style
from spamtree_app.plots.frame import Bounds, Frame
from spamtree_app.plots.scene import Field, Marks, Scale, Scene
from spamtree_engine import Grid, Layer, Places
from spamtree_engine.frontend import LONLAT, Validation

_MOST_DOTS, _MOST_INTERVALS = 2500, 300
_RIVALS = ("#8a70c7", "#8a8a8a", "#b5543b", "#2aa198", "#a39b26")
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_DIAGONAL = {"color": style.MUTED, "line_width": 1}


def model_colours(models: Sequence[str], own: str) -> dict[str, str]:
    """Return a colour for each model. The first has the colour of its variable."""
    return dict(zip(models, cycle([own, *_RIVALS]), strict=False))


def agreement_plot(points: pd.DataFrame, units: str, colour: str) -> hv.Overlay:
    """Plot one model's predictions against the observations, a few with their intervals."""
    shown = points.sample(min(len(points), _MOST_DOTS), random_state=0)
    few = len(shown) <= _MOST_INTERVALS
    ends = np.quantile(shown[["mean", "observed"]], [0, 1])
    limits = tuple(ends + np.array([-0.05, 0.05]) * (np.ptp(ends) or abs(ends[0]) or 1))
    bars = shown[["q025", "observed", "q975", "observed"]].to_numpy()[: len(shown) * few]
    dots = hv.Scatter(shown, "mean", ["observed", "q025", "q975"])
    tips = [("Observed", "@observed"), ("Predicted", "@mean"), ("95% interval", "@q025 to @q975")]
    looks = {"size": 6 if few else 3.5, "alpha": 1 if few else 0.35, "line_color": None}
    return hv.Overlay(
        [
            hv.Curve((limits, limits), "mean", "observed").opts(**_DIAGONAL),
            hv.Segments(bars, ["mean", "observed", "x1", "y1"]).opts(color=colour, alpha=0.3),
            dots.opts(color=colour, **looks, tools=[HoverTool(tooltips=tips)]),
        ]
    ).opts(
        **style.chart(active_tools=[], xlim=limits, ylim=limits),
        title="Predictions" + ", with 95% intervals" * few,
        xlabel=style.literal(style.with_units("Predicted mean", units)),
        ylabel=style.literal(style.with_units("Observed", units)),
    )


def calibration_plot(calibration: pd.DataFrame, colours: Mapping[str, str]) -> hv.Overlay:
    """Plot how often each model's intervals hold the truth, against their probability."""
    curves = []
    for (model, colour), dash in zip(colours.items(), cycle(_DASHES), strict=False):
        own = 100 * calibration.loc[calibration["model"] == model, ["nominal", "coverage"]]
        tips = [("Interval", "@nominal{0}%"), ("Holds", "@coverage{0.0}%")]
        curve = hv.Curve(own, "nominal", "coverage")
        curves.append(
            curve.opts(
                color=colour, line_width=2.5, line_dash=dash, tools=[HoverTool(tooltips=tips)]
            )
        )
    diagonal = hv.Curve(([0, 100], [0, 100]), "nominal", "coverage").opts(**_DIAGONAL)
    return hv.Overlay([diagonal, *reversed(curves)]).opts(
        **style.chart(active_tools=[], xlim=(0, 100), ylim=(0, 102)),
        title="Calibration: below the line is overconfident",
        xlabel="Probability of the interval (%)",
        ylabel="Held-out values inside it (%)",
    )


def reliability_plot(reliability: pd.DataFrame, colours: Mapping[str, str]) -> hv.Overlay:
    """Plot how often a threshold was exceeded against its chance. Dots grow with their count."""
    tips = [("Chance", "@chance{0.0}%"), ("Exceeded", "@exceeded{0.0}%"), ("Values", "@count")]
    marks = []
    for model, colour in colours.items():
        own = reliability[reliability["model"] == model]
        own = own.assign(
            chance=100 * own["chance"],
            exceeded=100 * own["exceeded"],
            size=4 + 10 * np.sqrt(own["count"] / reliability["count"].max()),
        )
        dots = hv.Scatter(own, "chance", ["exceeded", "count", "size"])
        marks.append(dots.opts(color=colour, size="size", tools=[HoverTool(tooltips=tips)]))
        marks.append(hv.Curve(own, "chance", "exceeded").opts(color=colour, line_width=1.5))
    diagonal = hv.Curve(([0, 100], [0, 100]), "chance", "exceeded").opts(**_DIAGONAL)
    return hv.Overlay([diagonal, *reversed(marks)]).opts(
        **style.chart(active_tools=[], xlim=(-3, 103), ylim=(-3, 103)),
        title="Reliability: on the line is right",
        xlabel=f"Predicted chance of a value above {reliability['threshold'].iloc[0]:g} (%)",
        ylabel="Held-out values above it (%)",
    )


def quantile_plot(points: pd.DataFrame, colour: str) -> hv.Overlay:
    """Plot one model's randomised quantile residuals against the normal distribution's."""
    levels = (np.arange(count := min(len(points), _MOST_DOTS)) + 0.5) / count
    normal, found = ndtri(levels), np.quantile(points["residual"], levels, method="inverted_cdf")
    diagonal = hv.Curve((normal[[0, -1]],) * 2, "normal", "residual").opts(**_DIAGONAL)
    dots = hv.Scatter((normal, found), "normal", "residual").opts(color=colour, size=4)
    return hv.Overlay([diagonal, dots]).opts(
        **style.chart(active_tools=[]),
        title="Quantile residuals: on the line is right",
        xlabel="Standard normal quantile",
        ylabel="Residual",
    )


def validation_plots(
    found: Validation, name: str, model: str, colours: Mapping[str, str]
) -> list[hv.Overlay]:
    """Return the charts that suit a variable. Those of single values are of one model."""
    points, calibration, reliability = (
        x[x["variable"] == name] for x in (found.points, found.calibration(), found.reliability())
    )
    own = points[points["model"] == model]
    agreement = agreement_plot(own, found.units[name], colours[model])
    if reliability.empty:
        return [agreement, calibration_plot(calibration, colours)]
    rest = [reliability_plot(reliability, colours), quantile_plot(own, colours[model])]
    return rest if own["observed"].nunique() <= 2 else [agreement, *rest]


def residual_scene(frame: Frame, points: pd.DataFrame, model: str, own: Sequence[Layer]) -> Scene:
    """Return a scene of one model's errors, on a scale that serves every model.

    own: the variable's layers. The errors of a single raster are drawn as its cells.
    """
    errors, chosen = points["observed"] - points["mean"], (points["model"] == model).to_numpy()
    limit = float(errors.abs().quantile(0.98)) or 1.0
    title = style.with_units("Observed − predicted", own[0].units)
    x, y = points.loc[chosen, ["lon", "lat"] if frame.located else ["x", "y"]].to_numpy().T
    places, values = Places(x, y, LONLAT if frame.located else None), errors.to_numpy()[chosen]
    if "time" in points:  # each place shows its mean over the dates
        means = pd.Series(values).groupby([x, y]).mean()
        x, y = (means.index.get_level_values(axis).to_numpy() for axis in (0, 1))
        places, values, title = (
            Places(x, y, places.crs),
            means.to_numpy(),
            f"Mean {title[0].lower()}{title[1:]}",
        )
    scale, grid = Scale(title, style.DIVERGING, -limit, limit), own[0].geometry
    if len(own) == 1 and isinstance(grid, Grid):
        index = np.round(grid.index(*places.to(grid.crs)))
        if (index >= 0).all() and (index.max(axis=1) < grid.shape).all():
            cells = np.full(grid.shape, np.nan)
            cells[tuple(index.astype(int))] = values
            layer = Layer(name=title, values=cells, geometry=grid)
            return Scene(frame, raster=Field([layer], scale, title))
    layer = Layer(name=title, values=values, geometry=places)
    return Scene(frame, stations=Field([layer], scale, title))


def box_of(frame: Frame, bounds: Bounds) -> list[float]:
    """Return west, south, east and north, from the middles of the sides of a box on the map."""
    left, bottom, right, top = bounds
    x, y = (left + right) / 2, (bottom + top) / 2
    at = frame.places([(left, y), (x, bottom), (right, y), (x, top)])
    sides = np.array([at.x[0], at.y[1], at.x[2], at.y[3]])
    if not (np.isfinite(sides).all() and sides[3] > sides[1]):
        return []
    if frame.in_degrees and right - left >= 360:
        sides[::2] = -180, 180
    return sides.round(2 - int(np.floor(np.log10(sides[3] - sides[1])))).tolist()


def box_marks(frame: Frame, box: Sequence[float]) -> Marks:
    if not box:
        return Marks()
    west, south, east, north = box
    east += 360 * (frame.located and east < west)
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    x, y = np.vstack([np.linspace(a, b, 40) for a, b in pairwise(corners)]).T
    line = frame.project_lines(Places(x, y, LONLAT if frame.located else None))
    return Marks(lines=[(line, "#ffffff", 4.5), (line, style.CHOSEN, 2.5)])
