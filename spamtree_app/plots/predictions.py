"""Predicted maps as scenes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.outlines import on_land
from spamtree_app.plots.scene import Field, Scale, Scene, by_kind, sample
from spamtree_engine import Layer, Model
from spamtree_engine.frontend import Statistic, map_grid, split_notes

_WORDS = {"mean": "Mean", "sd": "Standard deviation", "width": "Interval width", "draw": "Draw"}
_EXTRAPOLATION = Scale(
    "Extrapolated in", style.EXTRAPOLATION, -0.5, 3.5, ("neither", "place", "covariate", "both")
)


def map_layer(maps: xr.Dataset, name: str, statistic: str) -> Layer:
    if statistic == "width":
        values = maps[f"{name}_q975"] - maps[f"{name}_q025"]
        values.attrs = maps[f"{name}_mean"].attrs
    else:
        values = maps[f"{name}_{statistic}"]
    units = values.attrs.get("units", "")
    return Layer(name=name, values=values.to_numpy(), geometry=map_grid(maps), units=units)


def per_unit(outcomes: Sequence[Layer], model: Model) -> list[Layer]:
    """Return the observations over their exposure, as maps are for one unit of it."""
    return [
        replace(layer, values=layer.values / layer.ancillary[model.exposures[layer.name]])
        if layer.name in model.exposures
        else layer
        for layer in outcomes
    ]


def belongs_on_land(outcomes: Sequence[Layer], frame: Frame) -> bool:
    """Return whether the observations avoid the sea, allowing for a roughly drawn coast."""
    return frame.located and all(on_land(sample(x)[0], frame).mean() > 0.8 for x in outcomes)


class Prediction:
    """The maps of every outcome and varying coefficient, with the observations behind them.

    series: for one step of a fit over time, the maps of a typical step and the observations of all.
        Every step takes its colour scales and its usual threshold from those.
    """

    def __init__(
        self,
        maps: xr.Dataset,
        outcomes: Sequence[Layer],
        truth: Sequence[Layer] = (),
        series: "Prediction | None" = None,
    ) -> None:
        self.maps, self.outcomes, self.truth, self._series = maps, outcomes, truth, series
        self.names = [str(key).removesuffix("_q975") for key in maps if str(key).endswith("_q975")]
        self.means = [map_layer(maps, name, "mean") for name in self.names]
        self.frame, self._scale = cache(self._frame), cache(self._automatic_scale)
        if series:
            self.frame, self._scale = series.frame, series._scale

    def observed(self, name: str) -> list[Layer]:
        return [layer for layer in self.outcomes if layer.name == name and layer.count]

    def threshold(self, view: MapView, name: str) -> float:
        """Return the view's threshold, or else a round number near the median observation."""
        if name == view.variable and view.threshold is not None:
            return view.threshold
        observed = [sample(layer, 2000)[1] for layer in (self._series or self).observed(name)]
        return float(f"{np.median(np.concatenate(observed)):.3g}") if observed else 0.0

    def request(self, view: MapView) -> dict[str, Any]:
        """Return the arguments of `Run.grid` that a view needs, beyond the usual."""
        names = [name for name in view.variables if name in self.names]
        wanted = {
            "noise": (False, not view.noise),
            "extrapolation": (True, "extrapolation" in view.panels),
            "quantiles": ([view.percent / 100], "quantile" in view.panels),
            "above": ({name: self.threshold(view, name) for name in names}, "above" in view.panels),
        }
        return {key: value for key, (value, needed) in wanted.items() if needed}

    def scenes(self, view: MapView, detail: xr.Dataset | None = None) -> list[Scene]:
        """Return a scene for each panel of each variable. detail: finer maps of a part."""
        names = [name for name in view.variables if name in self.names]
        scenes = []
        for name in names:
            for panel in view.panels:
                scene = self._scene(view, name, panel, detail)
                title = scene.title
                if not view.noise and panel not in ("observed", "truth", "extrapolation"):
                    title += ", without noise"
                if len(names) > 1:
                    title = f"{name}: {title[0].lower()}{title[1:]}"
                scenes.append(replace(scene, title=title))
        return scenes

    def notes(self, view: MapView) -> list[str]:
        """Return the engine's notes on these maps, but for those on variables out of view."""
        warnings, others = split_notes(self.maps.attrs.get("notes", "").splitlines())

        def applies(note: str) -> bool:
            named = {name for name in self.names if f"'{name}'" in note}
            return not named or not named.isdisjoint(view.variables)

        return list(filter(applies, [*warnings, *others]))

    def _scene(self, view: MapView, name: str, panel: str, detail: xr.Dataset | None) -> Scene:
        """Return one panel's scene. The mean and the observations share a colour scale."""
        frame = self.frame("mercator" if view.tiles else view.projection)
        mean = self._field(view, name, "mean", detail)
        label = style.with_units("Observed", mean.layers[0].units)
        cells, points = by_kind(self.observed(name))
        stations = Field(points, mean.scale, label) if points else None
        raster = Field(cells, mean.scale, label) if cells else None
        observed = Scene(frame, "Observed", raster, stations, tiles=view.tiles)
        scene = replace(
            observed,
            title="Mean",
            raster=mean,
            stations=stations if view.observations else None,
            land_only=view.land_only and frame.located,
            contours=view.contours,
        )
        match panel:
            case "observed":
                return observed
            case "swipe":
                return replace(scene, title="Predicted", stations=None, cover=observed)
            case "faded":
                sd = self._field(view, name, "sd", detail)
                return replace(scene, title="Mean, faded where uncertain", veil=sd)
            case "mean" if view.observations and cells:
                filled = Field([*mean.layers, *cells], mean.scale, mean.scale.title)
                return replace(scene, title="Observed, with the mean in the gaps", raster=filled)
            case "mean":
                return scene
            case "extrapolation":
                flags = self._field(view, name, panel, detail)
                plain = replace(scene, raster=flags, plain_stations=True, contours=False)
                return replace(plain, title="Where it is extrapolated")
            case "truth":
                truth = [layer for layer in self.truth if layer.name == name]
                field = replace(mean, layers=truth, label="Truth") if truth else None
                return replace(scene, title="Truth (simulated)", raster=field, plain_stations=True)
        if panel == "draw" and f"{name}_draw" not in self.maps:
            subject = "a span" if "of" in self.maps.attrs.get("period", "") else "a coefficient"
            return replace(scene, title=f"No draws of {subject}", raster=None)
        field = self._field(view, name, panel, detail)
        units = style.plain_units(mean.layers[0].units)
        title = {
            "quantile": f"{view.percent:g}% quantile",
            "above": f"Chance of exceeding {self.threshold(view, name):g} {units}",
            "draw": f"Joint draw {view.draw}",
        }.get(panel) or _WORDS[panel]
        return replace(scene, title=title.strip(), raster=field, plain_stations=True)

    def _field(self, view: MapView, name: str, panel: str, detail: xr.Dataset | None) -> Field:
        statistic = {
            "quantile": Statistic("quantile", round(view.percent / 100, 9)).suffix,
            "above": Statistic("above", self.threshold(view, name)).suffix,
        }.get(panel, panel)
        layers = [map_layer(self.maps, name, statistic)]
        if detail is not None and panel != "draw":  # which would be another draw
            layers.append(map_layer(detail, name, statistic))
        if panel == "extrapolation":
            return Field(layers, _EXTRAPOLATION, _EXTRAPOLATION.title)
        if panel == "above":
            return Field(layers, Scale("Probability", style.PALETTES["cividis"], 0, 1), "Chance")
        scale = self._scale(name, "mean" if panel == "draw" else statistic, view.land_only)
        if panel not in ("sd", "width"):
            palette = style.PALETTES[view.palette]
            scale = replace(scale, palette=palette[::-1] if view.reversed else palette)
            if view.palette == "diverging" and scale.low < 0 < scale.high:
                reach = max(-scale.low, scale.high)
                scale = replace(scale, low=-reach, high=reach)
            if name == view.variable:
                scale = scale.between(view.low, view.high)
        return Field(
            layers, scale, style.with_units(_WORDS.get(panel, "Quantile"), layers[0].units)
        )

    def _frame(self, projection: str) -> Frame:
        return Frame.around([layer for layer in self.means if layer.count], projection)

    def _automatic_scale(self, name: str, statistic: str, land_only: bool) -> Scale:
        layer, frame = map_layer(self.maps, name, statistic), self.frame("automatic")
        places, values = sample(layer)
        shown = values[on_land(places, frame)] if land_only and frame.located else values
        title = {"sd": "sd of ", "width": "Interval width of "}.get(statistic, "") + name
        every = [sample(x)[1] for x in self.observed(name) if x.is_dated]
        if every and statistic in ("sd", "width"):  # other steps may be far more certain
            every = [np.zeros(1)]
        return Scale.of([shown, *every], style.with_units(title, layer.units), style.UNCERTAINTY)


def compared(titled: Sequence[tuple[str, Prediction]], view: MapView) -> list[Scene]:
    """Return the view's first panel for each prediction, on one frame and one colour scale.

    The scale spans them all. A prediction in other units keeps its own.
    """
    scenes = [replace(each.scenes(view)[0], title=title) for title, each in titled]
    frame = scenes[0].frame
    fields = [(s, s.raster) for s in scenes if s.raster and s.frame.located == frame.located]

    def spanning(field: Field) -> Field:
        units = field.layers[0].units
        scales = [other.scale for _, other in fields if other.layers[0].units == units]
        low, high = min(x.low for x in scales), max(x.high for x in scales)
        return replace(field, scale=replace(field.scale, low=low, high=high))

    if fields:
        frame = Frame.around([field.layers[0] for _, field in fields], frame.projection)
    return [replace(scene, frame=frame, raster=spanning(field)) for scene, field in fields]
