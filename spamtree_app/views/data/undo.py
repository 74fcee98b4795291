"""Saying that files were replaced or removed, and offering them back."""

from functools import partial
from typing import Any

import panel as pn

from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback


class UndoCard(pn.viewable.Viewer):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._data, self._feedback = studio.data, Feedback(studio.status)
        self._words = parts.markup()
        self._both = parts.button("Keep both", partial(self._go_back, True), size="small")
        answers = parts.row(
            parts.button("Undo", partial(self._go_back, False), size="small"),
            self._both,
            parts.button("OK", lambda _: self._data.param.update(undo=None), size="small"),
        )
        self._layout = parts.column(self._words, answers, self._feedback, kind="stack card")
        self._data.param.watch(self._show, "undo")
        self._show()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _show(self, *_: Any) -> None:
        if undo := self._data.undo:
            self._words.object = f'<div role="status">{parts.notice(undo.words, "warning")}</div>'
            self._both.visible = bool(undo.namesakes)
        self._layout.visible = undo is not None

    async def _go_back(self, keep_both: bool, _: Any) -> None:
        with self._feedback.working("Reading"):
            await self._data.go_back(keep_both=keep_both)
