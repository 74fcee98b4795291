"""Warnings that are shown beside what they are about."""

from collections.abc import Iterable
from typing import Any

import panel as pn

from spamtree_app.state.wording import for_the_page
from spamtree_app.views.shared import parts


class Notices(pn.viewable.Viewer):
    """A place for warnings. It takes no room while there are none."""

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._pane = parts.markup(visible=False, **options)

    def say(self, warnings: Iterable[str] = ()) -> None:
        """Show some warnings in place of the earlier ones."""
        html = "".join(parts.notice(for_the_page(text), "warning") for text in warnings)
        self._pane.param.update(object=f'<div class="notices">{html}</div>', visible=bool(html))

    def __panel__(self) -> pn.pane.HTML:
        return self._pane
