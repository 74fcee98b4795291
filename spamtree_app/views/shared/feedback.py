"""An error, shown beside the control that caused it."""

from typing import Any

import panel as pn

from spamtree_app.state.status import Message, Status
from spamtree_app.views.shared import parts


class Feedback(Message):
    """A message that can be put in a layout. It takes no room while all is well."""

    def __init__(self, status: Status, **options: Any) -> None:
        super().__init__(status)
        self._pane = parts.markup(visible=False, **options)
        self.param.watch(self._show, "error")

    def __panel__(self) -> pn.pane.HTML:
        return self._pane

    def _show(self, _: Any) -> None:
        alert = f'<div role="alert">{parts.notice(self.error, "error")}</div>'
        self._pane.param.update(object=alert, visible=bool(self.error))
