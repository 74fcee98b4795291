"""The observations that a fit finds suspect are ringed on a map, and can be left out."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import panel as pn

from spamtree_app.plots.suspects import suspect_scenes
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.live_map import LiveMap

_HEIGHT = 400  # pixels


class SuspectsCard(pn.viewable.Viewer):
    """This card is empty, and has no map, until it is given a run that has suspects.

    refit: starts a fit with the settings in hand.
    """

    def __init__(self, studio: Studio, refit: Callable[[Any], Awaitable[None]]) -> None:
        super().__init__()
        self._studio, self._refit, self._feedback = studio, refit, Feedback(studio.status)
        self._report: RunReport | None = None
        self._drawn: object = None
        self._layout = parts.column(visible=False)
        self._redraw = parts.Latest(self._draw)

    def __panel__(self) -> pn.Column:
        return self._layout

    def display(self, report: RunReport) -> None:
        self._report = report if report.is_usable and report.summary["suspects"] else None
        if self._report or self._drawn:
            self._redraw.request()

    async def _draw(self) -> None:
        report, studio = self._report, self._studio
        if (subject := report and (report.run.folder, studio.shows_other_data)) == self._drawn:
            return
        self._drawn = subject
        if report is None:
            self._layout.param.update(objects=[], visible=False)
            return
        suspects, shown = report.summary["suspects"], []
        with self._feedback.reporting():
            scenes = await asyncio.to_thread(lambda: suspect_scenes(report.run.outcomes, suspects))
            live = LiveMap(studio.status)
            live.display(scenes)
            shown = [parts.column(live, kind="stage", height=_HEIGHT)]
        one = len(suspects) == 1
        words = "The suspect is ringed." if one else f"The {len(suspects):,} suspects are ringed."
        leave = parts.button(
            f"Leave {'it' if one else 'them'} out and fit again",
            self._leave_out,
            variant="contained",
            sizing_mode=None,
            visible=not studio.shows_other_data,
        )
        ask = parts.row(leave, parts.hint(f"{words} Your files are never changed."))
        self._layout.param.update(objects=[ask, self._feedback.__panel__(), *shown], visible=True)

    async def _leave_out(self, event: Any) -> None:
        if self._report is not None:
            self._studio.leave_out(self._report)
            await self._refit(event)
