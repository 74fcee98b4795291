"""The list of runs: reopen, rename, compare and delete them."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

import spamtree_engine as st
from spamtree_app.plots.scene import Scene
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.state import run_list
from spamtree_app.state.run_list import Entry
from spamtree_app.state.studio import Studio
from spamtree_app.views.runs.comparison import comparison
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import FIELD
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.step import Step

_PAGE = 12  # runs listed at a time
_MOST_COMPARED = 4


class RunsStep(Step):
    title = "Runs"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._entries: list[Entry] = []
        self._listed = _PAGE
        self._ticked: list[Path] = []
        self._cards: dict[Entry, pn.Column] = {}
        self._list = parts.column()
        self._more = parts.button("Older runs", self._list_more, variant="text")
        self._feedback, self._comparing = Feedback(studio.status), Feedback(studio.status)
        self._doomed: Entry | None = None
        self._question = parts.markup()
        answers = parts.row(
            parts.button("Keep it", lambda _: self._dialog.param.update(open=False)),
            parts.button("Delete for good", self._delete, variant="contained", color="error"),
        )
        self._dialog = pmui.Dialog(
            parts.column(self._question, answers),
            close_on_click=True,
            sx={"& .MuiDialog-paper": {"width": 440, "pt": 2.5}},
        )
        self.controls[:] = [
            parts.heading("Runs"),
            self._feedback,
            self._list,
            self._more,
            self._dialog,
        ]
        self.actions[:] = [self.go_to("Fit", "Fit a new run")]

        self._map = LiveMap(studio.status)
        self._variable = pmui.Select(label="Mean of", size="small", width=240, margin=0)
        self._maps = parts.column(
            self._variable, parts.column(self._map, kind="body", height=380), visible=False
        )
        self._table = parts.markup()
        self._sheet = parts.column(
            self._comparing, self._maps, self._table, kind="sheet", **parts.FULL
        )
        self._relist, self._recompare = parts.Latest(self._read), parts.Latest(self._compare)
        self._variable.param.watch(self._recompare.request, "value")
        studio.param.watch(self._relist.request, "step")
        pn.state.add_periodic_callback(self._follow, period=2000)
        self._relist.request()

    def _follow(self) -> None:
        if any(entry.status == "running" for entry in self._entries):
            self._relist.request()

    async def _read(self) -> None:
        if not self.is_open:
            return
        entries = await asyncio.to_thread(run_list.entries)
        if entries and entries == self._entries and entries[: self._listed] == list(self._cards):
            return
        self._entries, listed = entries, entries[: self._listed]
        self._ticked = [e.folder for e in entries if e.folder in self._ticked]
        self._cards = {entry: self._cards.get(entry) or self._card(entry) for entry in listed}
        parts.set_if_changed(self._list, *self._cards.values())
        self._more.visible = len(entries) > self._listed
        self._recompare.request()

    def _list_more(self, _: Any) -> None:
        self._listed += _PAGE
        self._relist.request()

    def _card(self, entry: Entry) -> pn.Column:
        feedback = Feedback(self.studio.status)
        name = pmui.TextInput(label="Name", value=entry.title, max_length=200, **FIELD)
        name.param.watch(partial(self._rename, entry, feedback), "value")
        ticked = entry.folder in self._ticked
        tick = pmui.Checkbox(label="Compare", value=ticked, size="small", margin=(0, 0, 0, 4))
        tick.param.watch(partial(self._tick, entry, feedback), "value")
        small = {"size": "small", "variant": "text"}
        actions = parts.row(
            tick,
            parts.button("Open", partial(self._reopen, entry, feedback), **small),
            *[parts.button("Resume", partial(self._resume, entry, feedback), **small)]
            * (entry.status in ("interrupted", "failed")),
            parts.button("Delete", partial(self._ask, entry), color="error", **small),
        )
        return parts.column(name, parts.hint(entry.about), actions, feedback, kind="layer card")

    def _rename(self, entry: Entry, feedback: Feedback, event: Any) -> None:
        with feedback.reporting():
            Presentation.amend(entry.folder, title=event.new.strip())
            pn.state.execute(self.studio.results.poll)
            self._recompare.request()

    def _tick(self, entry: Entry, feedback: Feedback, event: Any) -> None:
        others = [folder for folder in self._ticked if folder != entry.folder]
        if event.new and len(others) >= _MOST_COMPARED:
            event.obj.value = False
            feedback.error = f"At most {_MOST_COMPARED} runs can be compared. Untick one first."
        elif (entry.folder in self._ticked) != event.new:
            self.studio.status.clear_messages()
            self._ticked = others + [entry.folder] * event.new
            self._recompare.request()

    async def _reopen(self, entry: Entry, feedback: Feedback, _: Any) -> None:
        with feedback.working("Opening the run"):
            await self.studio.open_run(entry.folder)
            report = self.studio.results.report
            self.studio.step = "Maps" if report and report.is_usable else "Fit"

    async def _resume(self, entry: Entry, feedback: Feedback, _: Any) -> None:
        with feedback.working("Resuming"):
            await self.studio.results.resume(entry.folder, self.studio.cluster)
            self.studio.step = "Fit"

    def _ask(self, entry: Entry, _: Any) -> None:
        with self._feedback.reporting():
            self._doomed, name = entry, run_list.title(st.Run(entry.folder))
            self._question.object = parts.tag("h1", f"Delete “{name}”?") + parts.tag(
                "p", f"{entry.about}. Its results and saved views cannot be brought back.", "hint"
            )
            self._dialog.open = True

    async def _delete(self, _: Any) -> None:
        entry, self._doomed, self._dialog.open = self._doomed, None, False
        with self._feedback.working("Deleting"):
            if entry:
                await asyncio.to_thread(run_list.delete, entry.folder)
                if (report := self.studio.results.report) and report.run.folder == entry.folder:
                    self.studio.results.close()
        self._relist.request()

    async def _compare(self) -> None:
        if not self._ticked:
            words = ("Compare runs", f"Tick up to {_MOST_COMPARED} on the left.")
            none = ("No runs yet", "Every fit is kept here, until you delete it.")
            self.stage[:] = [parts.empty(*(words if self._entries else none))]
            return
        parts.set_if_changed(self.stage, self._sheet)
        scenes: list[Scene] = []
        with self._comparing.working("Comparing"):
            runs = [st.Run(folder) for folder in self._ticked]
            self._table.object = await asyncio.to_thread(comparison, runs)
            titles = dict(
                zip((x.folder for x in runs), run_list.distinct_titles(runs), strict=True)
            )
            scenes = await self._scenes([run for run in runs if run.status == "done"], titles)
        self._maps.visible = bool(scenes)
        if scenes:
            self._map.display(scenes)

    async def _scenes(self, runs: list[st.Run], titles: dict[Path, str]) -> list[Scene]:
        """Map the means of a variable that the runs share, each under its title."""
        from spamtree_app.plots.predictions import compared

        mapped = [run_maps for run in runs if (run_maps := await self.studio.results.run_maps(run))]
        lists = [run_maps.prediction.names for run_maps in mapped]
        names = [name for name in (lists or [[]])[0] if all(name in own for own in lists)]
        if not names:
            return []
        name = self._variable.value if self._variable.value in names else names[0]
        self._variable.param.update(options=names, value=name)
        view = mapped[0].opening_view(name).replace(panels=["mean"], observations=False)
        titled = [(titles[own.run.folder], own.prediction) for own in mapped]
        return await asyncio.to_thread(compared, titled, view)
