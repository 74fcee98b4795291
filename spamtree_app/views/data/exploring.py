"""The data's variograms, and their values beside the covariates, before anything is fitted."""

import asyncio
from typing import Any

import panel as pn
import panel_material_ui as pmui

import spamtree_engine as st
from spamtree_app.plots import exploring
from spamtree_app.state.status import explain
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_chart import three_abreast
from spamtree_engine.frontend import Exploration

MODES = VARIOGRAMS, VALUES = "Variograms", "Values"
_READING = {
    VARIOGRAMS: "Half the mean squared difference of two values, by their distance. Where it starts"
    " is the nugget; where it levels off, the sill and the range. Larger dots have more pairs.",
    VALUES: "A long tail calls for a transform, and a bend against a covariate for a smooth curve."
    " Both are in the Fit step.",
}
_MOST_CHARTS = 12


class Exploring(pn.viewable.Viewer):
    """Has `switches` for the bar above it, which call `on_change`."""

    def __init__(self, studio: Studio, on_change: Any) -> None:
        super().__init__()
        self._studio, self._drawn = studio, object()
        self._found: tuple[object, Exploration] | None = None
        self.switches = [
            pmui.Switch(label=label, value=value, size="small", margin=0, align="center")
            for label, value in (("By direction", False), ("Take out covariates and trend", True))
        ]
        for switch in self.switches:
            switch.param.watch(on_change, "value")
        self._sheet = parts.column(kind="sheet", **parts.FULL)

    async def display(self, mode: str) -> None:
        by_direction, residuals = (switch.value for switch in self.switches)
        try:
            with self._studio.status.busy("Exploring the data"):
                found = await self._explored(residuals or mode == VALUES)
        except st.InputError as error:
            self._sheet[:], self._drawn = [parts.empty("Nothing to explore", explain(error))], None
            return
        if (wanted := (found, mode, by_direction)) == self._drawn:
            return
        if mode == VARIOGRAMS:
            panels = exploring.variogram_panels(found)
            plots = [exploring.variogram_plot(x, by_direction=by_direction) for x in panels]
        else:
            plots = [exploring.values_plot(x) for x in exploring.value_panels(found)]
        some = f" These are the first {_MOST_CHARTS} of {len(plots)}." * (len(plots) > _MOST_CHARTS)
        words = _READING[mode] + some if plots else "There are too few pairs of places to show."
        key = "".join(parts.swatch(*each) for each in exploring.DIRECTION_COLOURS.items())
        keys = [parts.markup(key)] * (by_direction and mode == VARIOGRAMS)
        self._sheet[:] = [parts.hint(words), *keys, *three_abreast(plots[:_MOST_CHARTS])]
        self._drawn = wanted

    def __panel__(self) -> pn.Column:
        return self._sheet

    async def _explored(self, residuals: bool) -> Exploration:
        (outcomes, covariates), model = self._studio.inputs.used(), self._studio.project().model
        if not residuals:
            covariates, model = [], model.among([x.name for x in outcomes], ()).replace(trend=False)
        if self._found is None or self._found[0] != (outcomes, covariates, model):
            with self._studio.confined():
                found = await asyncio.to_thread(st.explore, outcomes, covariates, model=model)
            self._found = (outcomes, covariates, model), found
        return self._found[1]
