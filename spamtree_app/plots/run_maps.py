"""A run's maps over a region, predicted when they are first wanted and then kept."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import rasterise
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.predictions import Prediction, belongs_on_land, per_unit
from spamtree_app.plots.steps import opening_step
from spamtree_app.storage.folders import confinement
from spamtree_engine.frontend import Region, Span, map_grid, masked, read_truth

OnProgress = Callable[[float], None]

_KEPT_PRODUCTS = 4
_KEPT_BYTES = psutil.virtual_memory().total // 8  # of the steps of a fit over time
_DETAIL_CELLS = 25_000
_WORTH_REFINING = 1.8  # times finer


@dataclass(frozen=True, eq=False)
class RunMaps:
    """The maps of a run over a region.

    model: the run's, which keeps what it has worked out.
    prediction: the usual maps. Over time they are of the step `opening`, with every observation.
    on_land: whether its observations avoid the sea.
    """

    run: st.Run
    model: st.FittedModel
    region: Region
    prediction: Prediction
    on_land: bool
    opening: str = ""
    _products: dict[str, Prediction] = field(default_factory=dict)

    @classmethod
    def of(
        cls, run: st.Run, region: Region, on_progress: OnProgress | None, *, truth: bool = False
    ) -> Self:
        """Predict a run over a region. truth: also read the truth beside simulated inputs."""
        grid = region.grid(run.outcomes + run.covariates, run.dataset.domain)
        model, opening = run.fitted, opening_step(run.dataset)
        select = {"time": opening} if opening else None
        maps = region.clip(model.grid(grid, select=select, on_progress=on_progress))
        if not any(np.isfinite(maps[f"{name}_mean"]).any() for name in run.dataset.names):
            raise st.InputError(
                "No cell of that area can be mapped: all are outside the mask or the covariates."
                " Choose an area that overlaps the data."
            )
        observed = per_unit(run.outcomes, run.dataset.model)
        prediction = Prediction(maps, observed, _truth(run) if truth else ())
        on_land = belongs_on_land(run.outcomes, Frame.around(run.outcomes))
        return cls(run, model, region, prediction, on_land, opening)

    @property
    def labels(self) -> list[str]:
        """The steps that can be mapped, if the run has any."""
        return self.run.dataset.steps.labels if self.opening else []

    @property
    def size(self) -> int:
        """The bytes of all the maps that are kept."""
        return sum(x.maps.nbytes for x in (self.prediction, *list(self._products.values())))

    def when(self, view: MapView) -> dict[str, Any]:
        """Return the arguments of `Run.grid` that choose a view's step or span."""
        if not self.opening:
            return {}
        combine = "sum" if view.total and ".." in view.time else None
        return {"select": {"time": view.time or self.opening}, "combine": combine}

    def span(self, view: MapView) -> Span:
        """Return the steps that a view of a fit over time shows."""
        span = Span.of(self.run.dataset.steps, **self.when(view))
        assert span is not None
        return span

    def request(self, view: MapView) -> dict[str, Any]:
        """Return all the arguments of `Run.grid` that a view needs."""
        return self.prediction.request(view) | self.when(view)

    def opening_view(self, name: str = "") -> MapView:
        """Return the default view of a variable, or of the first. Stations start on top."""
        name = name or self.prediction.names[0]
        stations = all(layer.kind == "points" for layer in self.prediction.observed(name))
        return MapView(variable=name, observations=stations, land_only=self.on_land)

    def for_view(self, view: MapView, on_progress: OnProgress | None = None) -> Prediction:
        """Return the usual maps, with any quantile, probability or draw that a view shows."""
        usual, request = self.prediction, self.request(view)
        draw = view.draw * ("draw" in view.panels and ".." not in view.time)
        if not (request or draw):
            return usual
        if (found := self._products.pop(key := repr((request, draw)), None)) is None:
            grid, maps = map_grid(usual.maps), usual.maps
            if request != self.when(MapView()):
                maps = self.model.grid(grid, **request, on_progress=on_progress)
            if draw:
                options: dict[str, Any] = {"seed": draw, "select": request.get("select")}
                drawn = self.model.sample(
                    1, grid, noise=view.noise, **options, on_progress=on_progress
                )
                first = drawn.isel(draw=0, drop=True)
                maps = maps.assign({f"{name}_draw": first[name] for name in first})
            found = self._observed_in(view, self.region.clip(maps))
            room = _KEPT_BYTES // maps.nbytes if self.opening else 0
            for stale in list(self._products)[: 1 - max(room, _KEPT_PRODUCTS)]:
                self._products.pop(stale, None)
        self._products[key] = found
        return found

    def maps(self, view: MapView) -> xr.Dataset:
        """Return every variable's maps for saving, without the sea if the view hides it."""
        return self.region.clip(self.for_view(view).maps, land=self.hides_sea(view))

    def hides_sea(self, view: MapView) -> bool:
        return view.land_only and self.run.dataset.domain.has_crs

    def worth_refining(self, frame: Frame, seen: Viewport) -> bool:
        """Return whether a view is zoomed in so far that finer cells would show much more."""
        whole = Viewport.around(frame.home, seen.width, seen.height)
        cell = rasterise.cell_size(map_grid(self.prediction.maps), frame).max()
        return seen.pixel < 0.7 * whole.pixel and _WORTH_REFINING * _coarser(seen).pixel < cell

    def detail(
        self, view: MapView, frame: Frame, seen: Viewport, on_progress: OnProgress | None
    ) -> xr.Dataset | None:
        """Predict finer maps of what is in view, wherever the coarser ones have values."""
        cells = _coarser(seen)
        covered = np.isfinite(rasterise.image(self.prediction.means, frame, cells))
        if not covered.any():
            return None
        grid = st.Grid(cells.transform[:6], covered.shape, frame.crs)
        maps = self.model.grid(grid, **self.request(view), on_progress=on_progress)
        return masked(maps, covered)

    def _observed_in(self, view: MapView, maps: xr.Dataset) -> Prediction:
        """Return maps with the observations of their own time. A total has none to compare."""
        usual = self.prediction
        if not self.opening:
            return Prediction(maps, usual.outcomes, usual.truth)
        steps, combine = self.span(view)
        observed = [layer.during(steps) for layer in usual.outcomes if combine == "mean"]
        return Prediction(maps, observed, series=usual if len(steps) == 1 else None)


def _truth(run: st.Run) -> list[st.Layer]:
    """Return the truth behind simulated inputs, if it can be read from their own folders."""
    beside = (Path(layer.source.path).parent for layer in run.outcomes if layer.source)
    try:
        with confinement(*beside):
            return read_truth(run.outcomes)
    except st.InputError:
        return []


def _coarser(seen: Viewport) -> Viewport:
    """Return the same view, with pixels that are few enough to predict."""
    step = max(np.sqrt(seen.width * seen.height / _DETAIL_CELLS), 2)
    return Viewport.around(seen.bounds, round(seen.width / step), round(seen.height / step))
