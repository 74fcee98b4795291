"""The Covariance step: how each pair of variables varies together with distance."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.curves import covariance_plot
from spamtree_app.state import Studio
from spamtree_app.views import parts, tables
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
        self._compare = pmui.Switch(label="Compare the tree", size="small", margin=(0, 4))
        self._verdict = parts.markup()
        self._verdicts: dict[Path, str] = {}
        for widget in (self._variables, self._reach, self._compare):
            widget.param.watch(self.refresh.request, "value")
        self.controls[:] = [
            self._reach,
            parts.heading("Variables"),
            self._variables,
            self._compare,
            self._verdict,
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
        if (wanted := (names, self._reach.value, self._compare.value)) != self._drawn:
            distances = self._reach.value * np.linspace(0, 1, 121) ** 1.5  # densest where steepest
            with self.studio.status.working("Drawing the curves"):
                curves = await asyncio.to_thread(self._run.covariance, distances)
                induced, self._verdict.object = None, ""
                if self._compare.value:
                    induced = await self._judge_tree(self._run)
                panel = partial(_panel, curves, self._run.dataset.model.transforms, induced)
                options: dict[str, Any] = parts.FULL | {"kind": "charts", "min_height": 180}
                self._matrix[:] = [
                    parts.row(*(panel(a, b) for b in names), **options) for a in names
                ]
                self._drawn = wanted
        return self._matrix

    async def _judge_tree(self, run: st.Run) -> xr.Dataset:
        """Say how close the tree is to the full process, and give its covariances."""
        approximation = await asyncio.to_thread(run.approximation)
        if run.folder not in self._verdicts:
            self._verdicts[run.folder] = _verdict(await asyncio.to_thread(approximation.summary))
        self._verdict.object = parts.tag("p", self._verdicts[run.folder], "hint")
        return await asyncio.to_thread(approximation.covariance, _places(run, self._reach.value))


def _verdict(summary: dict[str, float]) -> str:
    return (
        "Dots are the covariances that the tree gives to pairs of places, at one typical draw. The"
        " more they scatter, the more the tree loses. Its Kullback-Leibler divergence from the full"
        f" process is {tables.number(summary['divergence'])} over {summary['divergence_sites']:,}"
        f" sites (0 is exact). Its precision matrix has {summary['nonzeros']:,} non-zeros, or"
        f" {tables.number(100 * summary['nonzeros'] / summary['points'] ** 2)}%."
    )


def _places(run: st.Run, reach: float) -> st.Places:
    """A few observed places, each with neighbours at all distances up to `reach`."""
    dataset, rng = run.dataset, np.random.default_rng(0)
    centres = rng.choice(dataset.coords, 6).repeat(8, axis=0)
    lengths = min(reach / dataset.frame.diameter, 0.5) * rng.uniform(size=(len(centres), 1)) / 3
    return dataset.frame.places(centres + lengths * rng.normal(size=centres.shape))


def _panel(
    curves: xr.Dataset,
    transforms: dict[str, str],
    induced: xr.Dataset | None,
    first: str,
    second: str,
) -> pn.pane.HoloViews:
    colours = style.variable_colours(curves["first"].to_numpy().tolist())
    colour = colours[first] if first == second else style.MUTED
    plot = covariance_plot(curves, first, second, colour, transforms, induced)
    return pn.pane.HoloViews(plot, linked_axes=False, **parts.FULL)
