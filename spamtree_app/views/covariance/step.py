"""The Covariance step: how each pair of variables varies together with distance."""

import asyncio
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.curves import covariance_plot, effect_plot, scales
from spamtree_app.plots.in_time import correlation_plot
from spamtree_app.publishing import tables
from spamtree_app.publishing.run_report import doubts_on_curves
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_chart import three_abreast
from spamtree_app.views.shared.result_step import ResultStep
from spamtree_engine.frontend import Kind, warning

_AT_FIRST = 4  # variables; a larger matrix has panels too small to read
_TABLE, _EFFECTS, _IN_TIME = "Table", "Covariates", "In time"
_KINDS: dict[str, Kind] = {
    "Covariance": "covariance",
    "Correlation": "correlation",
    "Variogram": "variogram",
}
_BAND = "The band is its 95% credible interval."
_READING = {
    "Covariance": [
        "Each curve, Cᵢⱼ(h), is the covariance of two variables at places a distance h apart, once"
        f" the covariates and the trend are accounted for. {_BAND}",
        "On the diagonal, a curve that falls slowly means that an observation informs places far"
        " away.",
        "Off the diagonal, a curve above zero means that the two rise and fall together, and one"
        " below zero that they move apart. If the band includes zero, the data show no clear link.",
    ],
    "Correlation": [
        "Each curve is the correlation of two observations a distance h apart, once the covariates"
        f" and the trend are accounted for. {_BAND}",
        "On the diagonal, a curve starts below 1 by the share of the variance that is noise.",
    ],
    "Variogram": [
        "On the diagonal, each curve is half the expected squared difference of two observations a"
        f" distance h apart. It starts at the noise variance, or nugget. {_BAND}",
        "Two variables need share no place, so off the diagonal it is the pseudo cross-variogram of"
        " their standardised values: one less their correlation.",
    ],
    _EFFECTS: [
        "Each curve is how much a covariate adds to a variable, on the scale on which that is"
        f" modelled, with all else held. Its mean over the observations is zero. {_BAND}",
        "A straight line is one slope. For a curve, choose “A smooth curve” in the Fit step.",
    ],
    _IN_TIME: [
        "Each curve is the correlation between two dates at one place, of what a date's other"
        " observations leave unexplained. Rings are what the data show, and the band is 95%.",
        "Where it levels off is the share that persists at a place. What lies above that carries"
        " over from one date to the next, and the rest belongs to one date.",
        "The higher the curve, the better other dates fill a gap, and the less the errors of a"
        " mean over many dates cancel.",
    ],
    _TABLE: [
        "The nugget is the variance of the noise, and the partial sill that of the smooth field."
        " The sill is their sum. All are on the scale on which a variable is modelled.",
        "A correlation is that of two variables' smooth fields at one place, without their noise.",
        "A range is the distance at which a correlation has fallen to 5%. The practical range is"
        " that of all the terms together.",
        "A latent distance (δ) near zero means that two variables share the same pattern.",
        "An anisotropy ratio says how much further patterns reach along their azimuth, in degrees"
        " clockwise from north, than across it.",
    ],
}
_RINGS = (
    "Rings are what the data show, and grow with their number of pairs. The trend takes up the"
    " broadest patterns, so they tend to lie nearer zero than a good curve, but have its shape."
    " A fit warns if it misses them by more than that and chance explain. Counts, areas and values"
    " with many zeros or limits have none."
)


class CovarianceStep(ResultStep):
    title = "Covariance"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._run: st.Run | None = None
        self._drawn: object = None
        self._mode = parts.choice([*_KINDS, _TABLE, _EFFECTS])
        self._matrix = parts.column(kind="sheet", **parts.FULL)
        bar = parts.row(self._mode, kind="line bar")
        self._warnings = parts.markup()
        self._content = parts.column(self._warnings, bar, self._matrix, kind="stage", **parts.FULL)
        self._variables = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._reach = pmui.Select(label="Distances up to", size="small", **parts.WIDE)
        self._data = pmui.Switch(label="Show the data", value=True, size="small", margin=(0, 4))
        self._compare = pmui.Switch(label="Compare the tree", size="small", margin=(0, 4))
        self._verdict, self._reading = parts.markup(), parts.column()
        self._some = parts.hint(
            f"The first {_AT_FIRST} are ticked at first, to keep the panels legible."
        )
        self._verdicts: dict[Path, str] = {}
        for widget in (self._mode, self._variables, self._reach, self._data, self._compare):
            widget.param.watch(self.refresh.request, "value")
        self._choices = parts.column(
            self._reach,
            parts.heading("Variables"),
            self._variables,
            self._some,
            self._data,
            self._compare,
            self._verdict,
        )
        self.controls[:] = [
            self._choices,
            parts.heading("How to read it"),
            self._reading,
            self.caption,
        ]
        self.actions[:] = [self.go_to("Validation", "Next: validation")]
        self.refresh.request()

    async def load(self, run: st.Run) -> bool:
        bar = parts.progress()
        bar.variant = "indeterminate"
        self.stage[:] = [parts.empty("Working out the curves", "This takes a moment.", bar)]
        curves = await asyncio.to_thread(run.covariance)
        self._run, self._drawn = run, None
        modes = [*_KINDS, *[_IN_TIME] * bool(run.dataset.spec.steps), _TABLE, _EFFECTS]
        mode = self._mode.value if self._mode.value in modes else modes[0]
        self._mode.param.update(options=modes, value=mode)
        doubts = parts.warnings(map(warning, doubts_on_curves(run)))
        self._warnings.param.update(object=doubts, visible=bool(doubts))
        self._verdicts.clear()  # a resumed run has the same folder
        names, distance = curves["first"].to_numpy().tolist(), curves["distance"]
        self._some.visible = len(names) > _AT_FIRST
        self._variables.param.update(options=names, value=names[:_AT_FIRST])
        reaches = [float(f"{float(distance.max()) / part:.2g}") for part in (1, 2, 5, 15, 50, 150)]
        options = {f"{reach:,g} {distance.attrs['units']}".strip(): reach for reach in reaches}
        too_far = reaches[0] > 0.6 * run.dataset.domain.diameter  # for the data to say much
        self._reach.param.update(options=options, value=reaches[int(too_far)])
        return True

    async def draw(self) -> Any:
        names = [name for name in self._variables.options if name in (self._variables.value or ())]
        mode, data = self._mode.value, self._data.value
        compare = self._compare.value and mode == "Covariance"
        if self._run and (wanted := (mode, names, self._reach.value, data, compare)) != self._drawn:
            self._choices.visible, self._compare.visible = mode in _KINDS, mode == "Covariance"
            self._reading[:] = map(
                parts.hint, _READING[mode] + [_RINGS] * (data and mode in _KINDS)
            )
            self._verdict.object = ""
            with self.studio.status.busy("Drawing the curves"):
                if mode == _TABLE:
                    summary = await asyncio.to_thread(self._run.summary)
                    self._matrix[:] = [parts.markup(tables.dependence(summary["covariance"]))]
                elif mode == _EFFECTS:
                    self._matrix[:] = _effects(
                        self._run, await asyncio.to_thread(self._run.effects)
                    )
                elif mode == _IN_TIME:
                    self._matrix[:] = _in_time(
                        await asyncio.to_thread(self._run.correlation_in_time)
                    )
                elif names:
                    self._matrix[:] = await self._curves(self._run, names, mode, data, compare)
                else:
                    advice = "Tick at least one on the left."
                    self._matrix[:] = [parts.empty("No variable is chosen", advice)]
                self._drawn = wanted
        return self._content

    async def _curves(
        self, run: st.Run, names: list[str], mode: str, data: bool, compare: bool
    ) -> list[pn.Row]:
        reach, kind = self._reach.value, _KINDS[mode]
        distances = reach * np.linspace(0, 1, 121) ** 1.5  # densest where steepest
        curves = await asyncio.to_thread(run.covariance, distances, kind=kind)
        empirical = await asyncio.to_thread(run.empirical, reach, kind=kind) if data else None
        induced = await self._judge_tree(run) if compare else None
        colours = style.variable_colours(self._variables.options)
        transforms = scales(run.dataset)

        def panel(first: str, second: str) -> pn.pane.HoloViews:
            colour = colours[first] if first == second else style.MUTED
            plot = covariance_plot(
                curves, first, second, colour, transforms, induced, empirical, mode
            )
            return pn.pane.HoloViews(plot, linked_axes=False, **parts.FULL)

        options: dict[str, Any] = parts.FULL | {"kind": "charts", "min_height": 170}
        return [parts.row(*(panel(a, b) for b in names), **options) for a in names]

    async def _judge_tree(self, run: st.Run) -> xr.Dataset:
        """Say how close the tree is to the full process, and give its covariances."""
        approximation = await asyncio.to_thread(run.approximation)
        if run.folder not in self._verdicts:
            self._verdicts[run.folder] = _verdict(await asyncio.to_thread(approximation.summary))
        self._verdict.object = parts.tag("p", self._verdicts[run.folder], "hint")
        return await asyncio.to_thread(approximation.covariance, _places(run, self._reach.value))


def _effects(run: st.Run, effects: pd.DataFrame) -> list[Any]:
    if effects.empty:
        return [parts.empty("No continuous covariate", "Give a layer that role in the Data step.")]
    curves = effects.groupby(["covariate", "variable"], sort=False)
    return three_abreast([effect_plot(curve, run.dataset) for _, curve in curves])


def _in_time(found: xr.Dataset) -> list[Any]:
    colours = style.variable_colours(found["variable"].to_numpy().tolist())
    return three_abreast([correlation_plot(found, name, own) for name, own in colours.items()])


def _verdict(summary: dict[str, float]) -> str:
    return (
        "Dots are the covariances that the tree gives to pairs of places, at one typical draw. The"
        " more they scatter, the more the tree loses. Its Kullback-Leibler divergence from the full"
        f" process is {tables.number(summary['divergence'])} over {summary['divergence_sites']:,}"
        f" sites (0 is exact). Its precision matrix has {summary['nonzeros']:,} non-zeros, or"
        f" {tables.number(100 * summary['nonzeros'] / summary['points'] ** 2)}%."
    )


def _places(run: st.Run, reach: float) -> st.Places:
    """Return a few observed places, each with neighbours at all distances up to `reach`."""
    dataset, rng = run.dataset, np.random.default_rng(0)
    centres = rng.choice(dataset.coords, 6).repeat(8, axis=0)
    lengths = min(reach / dataset.domain.diameter, 0.5) * rng.uniform(size=(len(centres), 1)) / 3
    return dataset.domain.places(centres + lengths * rng.normal(size=centres.shape))
