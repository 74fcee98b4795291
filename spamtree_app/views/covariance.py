"""The Covariance step: how each pair of variables varies together with distance."""

import asyncio
from typing import Any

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
        self._curves = xr.Dataset()
        self._transforms: dict[str, str] = {}
        self._drawn: list[str] | None = None
        self._matrix = parts.column(kind="sheet", **parts.FULL)
        self._variables = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._variables.param.watch(self.refresh.request, "value")
        self.controls[:] = [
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
        self._curves, self._drawn = await asyncio.to_thread(run.covariance), None
        self._transforms = run.dataset.model.transforms
        names = self._curves["first"].to_numpy().tolist()
        self._variables.param.update(options=names, value=names[:_AT_FIRST])
        return True

    async def draw(self) -> Any:
        names = [name for name in self._variables.options if name in (self._variables.value or ())]
        if not names:
            return parts.empty("No variable is chosen", "Tick at least one on the left.")
        if names != self._drawn:
            self._drawn = names
            self._matrix[:] = [
                parts.row(
                    *(self._panel(a, b) for b in names), kind="charts", min_height=180, **parts.FULL
                )
                for a in names
            ]
        return self._matrix

    def _panel(self, first: str, second: str) -> pn.pane.HoloViews:
        colours = style.variable_colours(self._variables.options)
        colour = colours[first] if first == second else style.MUTED
        plot = covariance_plot(self._curves, first, second, colour, self._transforms)
        return pn.pane.HoloViews(plot, linked_axes=False, **parts.FULL)
