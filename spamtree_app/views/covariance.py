"""The Covariance step: how each pair of variables varies together with distance."""

import asyncio
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.curves import covariance_plot
from spamtree_app.state import Studio
from spamtree_app.views import parts
from spamtree_app.views.result_step import ResultStep

_AT_FIRST = 4  # variables; a larger matrix has panels too small to read


class CovarianceStep(ResultStep):
    title = "Covariance"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._run: st.Run | None = None
        self._drawn: object = None
        self._matrix = parts.column(kind="sheet", **parts.FULL)
        self._variables = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._reach = pmui.Select(label="Distances up to", size="small", **parts.WIDE)
        for widget in (self._variables, self._reach):
            widget.param.watch(self.refresh.request, "value")
        self.controls[:] = [
            self._reach,
            parts.heading("Variables"),
            self._variables,
            parts.heading("Reading the curves"),
            parts.hint(
                "Each curve, Cᵢⱼ(h), is the covariance of two variables at places a distance h "
                "apart, once the covariates and the trend are accounted for. The band is its 95% "
                "credible interval."
            ),
            parts.hint(
                "On the diagonal, a curve that falls slowly means that an observation informs "
                "places far away."
            ),
            parts.hint(
                "Off the diagonal, a curve above zero means that the two rise and fall together, "
                "and one below zero that they move apart. If the band includes zero, the data show "
                "no clear link."
            ),
            self.caption,
        ]
        self.actions.visible = False
        self.refresh.request()

    async def load(self, run: st.Run) -> bool:
        bar = pmui.LinearProgress(variant="indeterminate", width=360, align="center")
        self.stage[:] = [parts.empty("Working out the curves", "This takes a moment.", bar)]
        curves = await asyncio.to_thread(run.covariance)
        self._run, self._drawn = run, None
        names, distance = curves["first"].to_numpy().tolist(), curves["distance"]
        self._variables.param.update(options=names, value=names[:_AT_FIRST])
        reaches = [float(f"{float(distance.max()) / part:.2g}") for part in (1, 3, 10, 30, 100)]
        options = {f"{reach:,g} {distance.attrs['units']}".strip(): reach for reach in reaches}
        self._reach.param.update(options=options, value=reaches[0])
        return True

    async def draw(self) -> Any:
        names = [name for name in self._variables.options if name in (self._variables.value or ())]
        if not names or self._run is None:
            return parts.empty("No variable is chosen", "Tick at least one on the left.")
        if (wanted := (names, self._reach.value)) != self._drawn:
            distances = self._reach.value * np.linspace(0, 1, 121) ** 1.5  # densest where steepest
            with self.studio.status.working("Drawing the curves"):
                curves = await asyncio.to_thread(self._run.covariance, distances)
                panel = partial(_panel, curves, self._run.dataset.model.transforms)
                options: dict[str, Any] = parts.FULL | {"kind": "charts", "min_height": 180}
                self._matrix[:] = [
                    parts.row(*(panel(a, b) for b in names), **options) for a in names
                ]
                self._drawn = wanted
        return self._matrix


def _panel(
    curves: xr.Dataset, transforms: dict[str, str], first: str, second: str
) -> pn.pane.HoloViews:
    colours = style.variable_colours(curves["first"].to_numpy().tolist())
    colour = colours[first] if first == second else style.MUTED
    plot = covariance_plot(curves, first, second, colour, transforms)
    return pn.pane.HoloViews(plot, linked_axes=False, **parts.FULL)
