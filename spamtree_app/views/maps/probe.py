"""What a click on the maps asks for: the series or the distribution at a place, or a transect."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.in_time import series_plot
from spamtree_app.plots.probes import distribution_plot, transect_plot
from spamtree_app.plots.scene import Marks
from spamtree_app.publishing.tables import number
from spamtree_app.state.jobs import Newest, OnProgress
from spamtree_app.state.status import explain
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import PlacesField, checking
from spamtree_app.views.shared.live_chart import LiveChart
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_engine.frontend import LONLAT, Floats, distribution, route, series, transect

_ADVICE = {
    "Series": "Click the map for the series there.",
    "Distribution": "Click the map for the predictive distribution there.",
    "Transect": "Click the map at each corner of a line.",
}


class Probe(pn.viewable.Viewer):
    """Charts a place or a line, with a `bar` above the maps and a drawer below them."""

    def __init__(self, studio: Studio, live: LiveMap, on_marks: Callable[[], None]) -> None:
        super().__init__()
        self._studio, self._map, self._on_marks = studio, live, on_marks
        self._run: st.Run | None = None
        self._corners = np.empty((0, 2))
        self._route: st.Places | None = None
        self._found: xr.Dataset | None = None
        self._predicting, self._refresh = Newest(), parts.Latest(self._predict)
        self._mode = parts.choice(list(_ADVICE)[1:])
        self._field = PlacesField(self._type, max_width=330)
        self._clear = parts.button("Clear", self._reset, variant="text", sizing_mode=None)
        self._advice, self._words = parts.markup(css_classes=["advice"]), parts.markup()
        self._chart, self._series = LiveChart(height=170), LiveChart(height=170)
        self.when: Callable[[], dict[str, Any]] = dict  # the step or span in view
        self.bar = parts.row(self._mode, self._field, self._clear, self._advice, kind="line bar")
        self._drawer = parts.column(
            self._words, self._chart, self._series, kind="drawer", visible=False
        )
        self._mode.param.watch(self._reset, "value")
        live.param.watch(self._tap, "tapped", onlychanged=False)
        studio.view.param.watch(self._draw, "variable")
        studio.view.param.watch(self._refresh.request, "noise")
        studio.view.param.watch(self._follow_time, ["time", "total"])

    def open(self, run: st.Run) -> None:
        self._run, modes = run, list(_ADVICE)[0 if run.dataset.spec.steps else 1 :]
        if modes != self._mode.options:
            self._mode.param.update(options=modes, value=modes[0])
        self._reset()

    def marks(self, frame: Frame) -> Marks:
        corners = np.column_stack(frame.project(self._places))
        line = [frame.project_lines(self._route)] if self._route is not None else []
        return Marks(
            [(own, c, w) for own in line for c, w in (("#ffffff", 5), (style.CHOSEN, 2.5))],
            [(corners, style.CHOSEN, "#ffffff", 11), (corners[:1], None, style.CHOSEN, 21)],
        )

    def __panel__(self) -> pn.Column:
        return self._drawer

    @property
    def _is_located(self) -> bool:
        return self._run is not None and self._run.dataset.domain.has_crs

    @property
    def _places(self) -> st.Places:
        x, y = self._corners.T
        return st.Places(x, y, LONLAT if self._is_located else None)

    def _reset(self, *_: Any) -> None:
        self._advice.object = parts.tag("p", _ADVICE[self._mode.value], "hint")
        self._choose(np.empty((0, 2)))

    def _follow_time(self, *_: Any) -> None:
        if self._mode.value != "Series" and len(self._corners):
            self._refresh.request()

    def _tap(self, event: Any) -> None:
        if self._map.frame is not None:
            place = self._map.frame.places(event.new)
            if np.isfinite(place.x).all():
                self._choose(np.vstack([self._corners, np.c_[place.x, place.y]]))

    def _type(self, corners: Floats) -> None:
        if len(corners) > 1 and self._mode.value != "Transect":
            raise st.InputError(
                f"A {self._mode.value.lower()} is of one place. Give one, or choose Transect."
            )
        self._choose(corners)

    def _choose(self, corners: Floats) -> None:
        self._corners = corners if self._mode.value == "Transect" else corners[-1:]
        self._field.write(self._corners, located=self._is_located)
        self._clear.disabled = not len(corners)
        self._route = None
        if self._run is not None and len(self._corners) > 1:
            with checking(self._field):
                self._route = route(self._run, self._places)[0]
        self._on_marks()
        self._predicting.cancel()
        self._refresh.request()

    async def _predict(self) -> None:
        run, places, noise = self._run, self._places, self._studio.view.noise
        along = self._mode.value == "Transect"
        if run is None or not len(places) or (along and self._route is None):
            self._found, self._drawer.visible = None, False
            return
        probe = partial(
            transect if along else distribution, run, places, noise=noise, when=self.when()
        )
        if self._mode.value == "Series":
            probe = partial(series, run, places, noise=noise)

        def work(on_progress: OnProgress) -> xr.Dataset:
            return probe(on_progress=on_progress)

        with self._studio.status.busy("Predicting there"):
            try:
                self._found = await self._predicting.run(work)
            except Exception as error:
                self._found = None
                self._say(explain(error), charted=False)
            self._draw()

    def _draw(self, *_: Any) -> None:
        found, name = self._found, self._studio.view.variable
        if found is None or self._run is None:
            return
        if f"{name}_mean" not in found:
            self._say(f"{name} cannot be charted. Choose another variable.", charted=False)
            return
        if np.isnan(found[f"{name}_mean"]).all():
            self._say(
                "Nothing can be predicted there, since a covariate is unknown.", charted=False
            )
            return
        colour = style.variable_colours(self._run.dataset.names).get(name, style.ACCENT)
        subject = name + ", without noise," * (not self._studio.view.noise)
        if "time" in found.dims:
            self._series.display(series_plot(found, name, colour))
            words = f"The mean of {subject} here, in its 95% band."
            if f"{name}_nearest" in found:
                about = found[f"{name}_nearest"].attrs
                away = f"{number(about['distance'], 2)} {about['unit']}".strip()
                words += f" Dots are the nearest observations, {away} away."
            self._say(words, charted=True)
        elif "distance" in found.coords:
            self._chart.display(transect_plot(found, name, colour))
            self._say(f"The mean of {subject} along the line, in its 95% band.", charted=True)
        else:
            parts_shown = ("mean", "sd", "q025", "q975")
            mean, sd, low, high = (number(found[f"{name}_{x}"].item(), 4) for x in parts_shown)
            self._chart.display(distribution_plot(found, name, colour))
            words = f"mean {mean}, sd {sd}. The shaded 95% runs from {low} to {high}."
            self._say(f"{subject} here: {words}", charted=True)

    def _say(self, words: str, *, charted: bool) -> None:
        self._words.object = parts.tag("p", words)
        is_series, self._drawer.visible = self._mode.value == "Series", True
        self._chart.__panel__().visible = charted and not is_series
        self._series.__panel__().visible = charted and is_series
