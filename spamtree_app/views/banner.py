"""The errors that belong to the page as a whole, under its header."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.status import Message
from spamtree_app.views.shared import parts


class Banner(pn.viewable.Viewer):
    def __init__(self, *messages: Message) -> None:
        super().__init__()
        self._messages, self._words = messages, parts.markup()
        dismiss = pmui.IconButton(
            icon="close", color="error", size="small", description="Dismiss", on_click=self._dismiss
        )
        self._layout = parts.row(self._words, dismiss, kind="line banner", visible=False)
        for message in messages:
            message.param.watch(self._show, "error")

    def __panel__(self) -> pn.Row:
        return self._layout

    def _show(self, _: Any) -> None:
        lines = [parts.tag("p", own.error, "message") for own in self._messages if own.error]
        self._words.object = f'<div role="alert">{"".join(lines)}</div>'
        self._layout.visible = bool(lines)

    def _dismiss(self, _: Any) -> None:
        for message in self._messages:
            message.clear()
