"""The Tree step: a design's settings, several ways to look at it, and its scorecard."""

from typing import Any

import spamtree_engine as st
from spamtree_app.state.designer import Designer
from spamtree_app.state.status import explain
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.step import Step
from spamtree_app.views.tree.cells import Cells
from spamtree_app.views.tree.compare import Compare
from spamtree_app.views.tree.correlation import Correlation
from spamtree_app.views.tree.example import Example
from spamtree_app.views.tree.mode import Mode
from spamtree_app.views.tree.pins import Pins
from spamtree_app.views.tree.scorecard import Scorecard
from spamtree_app.views.tree.settings import DesignForm

_MODES = {mode.title: mode for mode in (Cells, Pins, Correlation, Compare, Example)}


class TreeStep(Step):
    title = "Tree"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._designer = Designer(studio)
        self._refresh = parts.Latest(self._update)
        self._scorecard = Scorecard(self._designer)
        self._modes: dict[str, Mode] = {}
        self._choice = parts.choice(list(_MODES))
        self._body = parts.column(kind="body", **parts.FULL)
        main = parts.column(
            parts.row(self._choice, kind="line bar"), self._body, kind="body", **parts.FULL
        )
        self._shown = parts.row(main, self._scorecard, kind="body", **parts.FULL)
        self.controls[:] = [DesignForm(self._designer)]
        self.actions[:] = [self.go_to("Fit", "Next: fit")]

        self._choice.param.watch(self._open_mode, "value")
        studio.param.watch(self._follow_design, "design")
        studio.param.watch(self._invalidate, "step")
        studio.inputs.param.watch(self._invalidate, ["sample", "own", "reassigned"])
        self._follow_design()

    def _follow_design(self, *_: Any) -> None:
        self.studio.design.param.watch(self._invalidate, self.studio.design.names())
        self._invalidate()

    def _invalidate(self, *_: Any) -> None:
        self._scorecard.cancel()
        self._refresh.request()

    async def _update(self) -> None:
        if not self.is_open:
            return
        with self.studio.status.busy("Building the tree"):
            try:
                await self._designer.rebuild()
            except Exception as error:
                ways = [self.go_to("Data", "Back to the data", inline=True)]
                if self.studio.design != st.TreeDesign():
                    looks = {"sizing_mode": None, "align": "center"}
                    ways.append(parts.button("Use the default design", self._reset, **looks))
                self.stage[:] = [parts.empty("No tree can be built", explain(error), *ways)]
                return
            self._open_mode()
            parts.set_if_changed(self.stage, self._shown)

    def _reset(self, _: Any) -> None:
        self.studio.design = st.TreeDesign()

    def _open_mode(self, *_: Any) -> None:
        title = self._choice.value
        if title not in self._modes:
            self._modes[title] = _MODES[title](self._designer)
            self._body.extend([self._modes[title].trouble.__panel__(), self._modes[title].layout])
        for mode in self._modes.values():
            mode.layout.visible, mode.trouble.error = mode.title == title, ""
        self._scorecard.__panel__().visible = title != Example.title  # which has data of its own
        self._modes[title].refresh.request()
