"""The Validation step: hold observations out, predict them, and see how well that went."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import Scene, by_kind, data_scene
from spamtree_app.plots.validation import box_marks, box_of, residual_scene
from spamtree_app.publishing import tables
from spamtree_app.state.studio import Studio
from spamtree_app.state.validator import Validator
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.result_step import ResultStep
from spamtree_app.views.shared.transfer import Downloader
from spamtree_app.views.validation.form import HoldOutForm
from spamtree_app.views.validation.sheet import models_of, sheet
from spamtree_engine.frontend import write_table

_SCORES, _RESIDUALS, _DATA = _MODES = ["Scores", "Residuals", "Data"]
_IDLE_PAUSE = 2  # seconds between looks for a validation that another page has begun


class ValidationStep(ResultStep):
    """A read-only page shows the run's latest validation, and cannot begin another."""

    title = "Validation"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._validator = validator = Validator()
        self._layers: list[st.Layer] = []
        self._frame, self._map = Frame(located=True), LiveMap(studio.status)
        self._sheet = parts.column(kind="sheet", **parts.FULL)
        self._drawn: object = None
        self._mode = parts.choice(_MODES)
        self._variable, self._model = (
            pmui.Select(label=label, size="small", width=width, margin=0)
            for label, width in (("Variable", 220), ("Model", 320))
        )
        self._bar = parts.row(self._mode, self._variable, self._model, kind="line bar")
        self._content = parts.column(kind="stage", **parts.FULL)
        self._feedback, saving = Feedback(studio.status), Feedback(studio.status)
        self._form, self._downloader = HoldOutForm(validator, self._feedback), Downloader(saving)
        self._download = parts.button("Held-out values (CSV)", self._save, icon="download")
        self._dates = parts.button(
            "What did the other dates add?", partial(self._validate, compare="dates")
        )
        self._untested = parts.empty(
            "Not validated yet",
            "Some observations are set aside, predicted from the rest, and compared with the truth."
            + " Choose which on the left, and press Validate." * (not studio.read_only),
        )
        meanings = [parts.hint(f"{title}: {meaning}") for title, meaning in tables.SCORES.values()]
        self.controls[:] = [
            *[self._form] * (not studio.read_only),
            parts.fold("Reading the scores", *meanings, opened=studio.read_only),
            self._download,
            saving,
            self.caption,
            self._downloader,
        ]
        self.actions[:] = [self.go_to("Present", "Next: present")]
        if not studio.read_only:
            self._add_actions()
        for widget in (self._mode, self._variable, self._model):
            widget.param.watch(self.refresh.request, "value")
        validator.param.watch(self.refresh.request, "found")
        self._map.param.watch(self._take_box, "boxed")
        pn.state.add_periodic_callback(parts.Latest(self._follow).request, period=500)
        self.refresh.request()

    async def load(self, run: st.Run) -> bool:
        await self._validator.open(run)
        self._layers = run.outcomes
        self._frame = await asyncio.to_thread(Frame.around, self._layers)
        self._dates.visible = is_dated = bool(run.dataset.spec.steps)
        self._form.offer(run.dataset.names, is_dated=is_dated)
        self._validator.hold_out.param.watch(self._choose_kind, "kind")
        self._validator.hold_out.param.watch(self.refresh.request, "box")
        self._validator.hold_out.param.watch(self._feedback.clear, st.HoldOut.names())
        sparsest = run.dataset.names[int(run.dataset.counts.argmin())]
        self._variable.param.update(options=run.dataset.names, value=sparsest)
        self._drawn = None
        await self._validator.poll()
        return True

    async def draw(self) -> Any:
        found, hold_out, mode = self._validator.found, self._validator.hold_out, self._mode.value
        name = self._variable.value
        models = models_of(found, name) if found else []
        model = self._model.value if self._model.value in models else next(iter(models), "")
        self._model.param.update(
            options=models or [""], value=model, visible=len(models) > 1 and mode != _DATA
        )
        self._download.visible = found is not None
        boxed = hold_out.kind == "box"
        self._map.boxing = boxed and mode == _DATA and not self.studio.read_only
        if (
            wanted := (
                found,
                self._validator.progress is None,
                mode,
                name,
                model,
                hold_out.box * boxed,
            )
        ) != self._drawn:
            parts.set_if_changed(self._content, self._bar, await self._show(mode, name, model))
            self._drawn = wanted
        return self._content

    async def _show(self, mode: str, name: str, model: str) -> Any:
        found, hold_out = self._validator.found, self._validator.hold_out
        own = [layer for layer in self._layers if layer.name == name]
        if mode == _DATA:
            scene = await asyncio.to_thread(data_scene, self._frame, *by_kind(own))
            return self._mapped(scene, hold_out)
        if found is None:
            under_way = parts.empty(
                "The validation is under way", "Its scores appear when it ends."
            )
            return under_way if self._validator.progress else self._untested
        if not model:
            return parts.empty("None of this variable was held out", "Choose another above.")
        if mode == _RESIDUALS:
            points = found.points[found.points["variable"] == name]
            scene = await asyncio.to_thread(residual_scene, self._frame, points, model, own)
            return self._mapped(scene, found.hold_out)
        self._sheet[:] = sheet(found, style.variable_colours(self._variable.options), name, model)
        return self._sheet

    def _mapped(self, scene: Scene, hold_out: st.HoldOut) -> Any:
        box = hold_out.box * (hold_out.kind == "box")
        self._map.display([replace(scene, marks=box_marks(self._frame, box))])
        return self._map.__panel__()

    def _add_actions(self) -> None:
        start = partial(self._validate, compare=False)
        self._buttons = parts.column(
            parts.button("Validate", start, icon="play_arrow", variant="contained"),
            parts.button(
                "What did the other layers add?", partial(self._validate, compare="layers")
            ),
            self._dates,
            parts.button(
                "Next: present",
                lambda _: self.studio.param.update(step="Present"),
                variant="text",
                end_icon="arrow_forward",
            ),
        )
        self._stage_text = parts.markup()
        self._done = parts.progress(**parts.WIDE)
        stop = parts.button("Stop", self._stop, icon="stop", color="error")
        self._working = parts.column(self._stage_text, self._done, stop, visible=False)
        self.actions[:] = [self._feedback, self._buttons, self._working]
        self._validator.param.watch(self._show_progress, "progress")
        self._validator.param.watch(lambda e: setattr(self._feedback, "error", e.new), "failure")
        others = parts.Latest(self._find_others)
        self._validator.param.watch(others.request, "hold_out", onlychanged=False)
        self.studio.param.watch(others.request, "step")

    async def _find_others(self) -> None:
        if self.is_open:
            await self._validator.find_others()

    async def _validate(self, _: Any, *, compare: bool | str) -> None:
        validator = self._validator
        with self._feedback.working("Validating"):
            if self._form.has_errors:
                raise st.InputError("A field above is marked in red. Correct it first.")
            if not self._form.has_variables:
                raise st.InputError("No variable is chosen. Tick at least one to hold out.")
            if validator.hold_out.kind == "box" and not validator.hold_out.box:
                raise st.InputError("There is no box yet. Drag one on the map, or type its sides.")
            await validator.start(compare=compare, scheduler=self.studio.cluster)

    async def _stop(self, _: Any) -> None:
        with self._feedback.working("Stopping"):
            await self._validator.stop()

    async def _follow(self) -> None:
        if self.is_open and self.sidebar.visible:
            before = self._validator.found
            await self._validator.poll()
            if (found := self._validator.found) and found is not before:
                scored = list(found.findings())
                self._variable.value = (
                    self._variable.value if self._variable.value in scored else scored[0]
                )
                self._mode.value = _SCORES
            if self._validator.progress is None:
                await asyncio.sleep(_IDLE_PAUSE)

    def _show_progress(self, event: Any) -> None:
        self._buttons.visible, self._working.visible = event.new is None, event.new is not None
        if (event.old is None) != (event.new is None):
            self.refresh.request()
        if now := event.new:
            left = f" · about {tables.duration(now.seconds_left)} left" if now.seconds_left else ""
            self._stage_text.object = parts.tag("p", now.stage + left, "hint")
            self._done.value = round(100 * now.fraction)

    def _choose_kind(self, event: Any) -> None:
        if event.new == "box":
            self._mode.value = _DATA
        self.refresh.request()

    def _take_box(self, event: Any) -> None:
        if box := box_of(self._frame, event.new):
            self._validator.hold_out.box = box

    async def _save(self, _: Any) -> None:
        if found := self._validator.found:
            await self._downloader.send("held_out.csv", partial(write_table, found.points))
