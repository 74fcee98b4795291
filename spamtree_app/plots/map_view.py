"""What a map of a run shows, as plain values that can be saved or put in an address."""

import math
from typing import Any, Literal

import param

from spamtree_app.plots.frame import PROJECTIONS
from spamtree_engine import InputError
from spamtree_engine.frontend import Settings

PANELS = {
    "Mean": "mean",
    "Standard deviation": "sd",
    "Width of the 95% interval": "width",
    "Mean, faded where uncertain": "faded",
    "Swipe: observed and predicted": "swipe",
    "Where it is extrapolated": "extrapolation",
    "A quantile": "quantile",
    "Chance of exceeding a threshold": "above",
    "A joint draw": "draw",
    "Observations alone": "observed",
    "Truth (simulated)": "truth",
}
PALETTES = {
    "Viridis": "viridis",
    "Cividis": "cividis",
    "Heat": "heat",
    "Rain": "rain",
    "Grey": "grey",
    "Blue to red, around zero": "diverging",
}
WORDS = ("title", "caption", "credits")
MOST_PANELS = 9


class MapView(Settings):
    """What is mapped, in which colours, over which area, and with which words."""

    variable = param.String(label="Variable")
    beside = param.List(item_type=str, label="Beside it")
    panels: Any = param.ListSelector(["mean", "sd"], objects=PANELS)
    time = param.String(doc="In a fit over time: a step's label, or two as in 'FIRST..LAST'.")
    total = param.Boolean(doc="Whether such a span is added up, and not averaged.")
    percent = param.Number(90, bounds=(0.001, 99.999), label="Quantile (%)")
    threshold = param.Number(None, label="Threshold")
    draw = param.Integer(1, bounds=(1, 10**6), label="Draw number")
    noise = param.Boolean(True, label="Include the noise of a measurement")
    observations = param.Boolean(label="Observations on top")
    land_only = param.Boolean(label="Land only")
    contours = param.Boolean(label="Contours")
    palette: "param.Selector[str]" = param.Selector(objects=PALETTES, label="Colour map")
    reversed = param.Boolean(label="Reverse the colours")
    low = param.Number(None, label="Lowest")
    high = param.Number(None, label="Highest")
    projection: "param.Selector[str]" = param.Selector(objects=PROJECTIONS, label="Projection")
    tiles = param.String(label="Background")
    zoom = param.List(item_type=(int, float), doc="From `Frame.describe`; empty for everything.")
    title = param.String(label="Title")
    caption = param.String(label="Caption")
    credits = param.String(label="Credits")
    area = param.String(doc="A key of `Presentation.areas`; empty for the run's area to predict.")
    slide = param.String(doc="The identifier of the slide that this is, or was made from.")

    @property
    def variables(self) -> list[str]:
        """The variables that are mapped: as many of those chosen as there is room for."""
        names = list(dict.fromkeys([self.variable, *self.beside]))
        return names[: max(MOST_PANELS // max(len(self.panels), 1), 1)]

    @property
    def left_out(self) -> list[str]:
        """The chosen variables for which there is no room."""
        return [name for name in self.beside if name not in self.variables]

    def forget(self, owner: Literal["variable", "run"]) -> dict[str, Any]:
        """Reset what belongs to the view's variable or run, when that changes.

        Words and values describe one variable of one run. Places, times, credits and slides belong
        to the run. How the map is drawn belongs to the view, and stays. Returns the former values.
        """
        names = ["title", "caption", "low", "high", "threshold"]
        if owner == "run":
            names += ["credits", "zoom", "area", "slide", "time", "total"]
        former, blank = {name: getattr(self, name) for name in names}, MapView()
        self.param.update({name: getattr(blank, name) for name in names})
        return former

    def become(self, other: "MapView") -> None:
        """Take on another view's values, so that whatever watches this one follows."""
        copy = other.replace()
        self.param.update({name: getattr(copy, name) for name in self.names()})

    def changes(self) -> dict[str, Any]:
        """Return the values that are not the defaults."""
        return {k: v for k, v in self.to_dict().items() if v != type(self).param[k].default}

    @param.depends("zoom", "low", "high", "threshold", watch=True)
    def _check_numbers(self) -> None:
        numbers = [*self.zoom, self.low or 0, self.high or 0, self.threshold or 0]
        if len(self.zoom) not in (0, 4) or not all(map(math.isfinite, numbers)):
            raise InputError("A view's zoom, range and threshold must be numbers. Correct them.")
