"""What the steps that show a finished run have in common."""

from typing import Any

import spamtree_engine as st
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state.run_list import began
from spamtree_app.state.status import explain
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.step import Step


class ResultStep(Step):
    """Loads a run when the step is open and the run has results, and always shows its caveat.

    A subclass ends its constructor with `self.refresh.request()`.
    """

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self.caption = parts.markup()
        self.refresh = parts.Latest(self._update)
        self._caveat = parts.markup()
        self._loaded: st.Run | None = None
        own = not studio.read_only
        self._unfitted, self._running = (
            parts.empty(title, advice, *[self.go_to("Fit", "Go to Fit", inline=True)] * own)
            for title, advice in (
                ("Nothing is fitted yet", "Fit a model, or reopen an earlier run."),
                ("The fit is under way", "Its results appear here as soon as it ends."),
            )
        )
        self._name = parts.markup(css_classes=["run"])
        self.sidebar.insert(0, self._name)
        self.sidebar.visible = False
        studio.param.watch(self.refresh.request, "step")
        studio.results.param.watch(self.refresh.request, "report")

    async def load(self, run: st.Run) -> bool:
        """Do the slow work that a new run needs; False if it was given up."""
        raise NotImplementedError

    async def draw(self) -> Any:
        """The stage's content, for the current choices."""
        raise NotImplementedError

    async def _update(self) -> None:
        report: RunReport | None = self.studio.results.report
        if not self.is_open:
            return
        if report is None or not report.is_usable:
            self.sidebar.visible = False
            running = self.studio.results.is_running
            parts.set_if_changed(self.stage, self._running if running else self._unfitted)
            return
        try:
            if report.run is not self._loaded:
                self._loaded = None
                self.sidebar.visible = False
                if not await self.load(report.run):
                    return
                self._loaded = report.run
            content, when = await self.draw(), began(report.run)
        except Exception as error:
            self.stage[:] = [parts.empty(f"{self.title} cannot be shown", explain(error))]
            return
        other = " · not the data in hand" * self.studio.shows_other_data
        about = f"Run of {when:%d %b %Y, %H:%M}{other}"
        self._name.object = parts.tag("b", report.title) + parts.tag("p", about, "hint")
        method, count = report.summary["method"], report.summary["observations"]
        self.caption.object = parts.tag(
            "p", f"From the {method} fit of {count:,} observations.", "hint"
        )
        self._caveat.param.update(
            object=parts.notice(report.caveat, "warning"), visible=bool(report.caveat)
        )
        self.sidebar.visible = True
        parts.set_if_changed(self.stage, self._caveat, content)
