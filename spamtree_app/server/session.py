"""The start of a session: an empty page is sent at once, and filled when it has loaded.

The views take as long to import as a browser takes to load its scripts, so the two overlap.
"""

import asyncio
import gc
import json
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.server.access import REFUSAL, is_welcome
from spamtree_app.state.targets import Opening
from spamtree_app.storage.folders import ASSETS

# A browser can show only the kinds of component that were defined when its page was sent.
from spamtree_app.views.shared import (
    browser,  # noqa: F401
    forms,  # noqa: F401
    parts,
    swipe,  # noqa: F401
    transfer,  # noqa: F401
)
from spamtree_app.views.shared.parts import LOGO, TITLE

if TYPE_CHECKING:
    from spamtree_app.views.page import Page

_THEME = json.loads((ASSETS / "theme.json").read_text(encoding="utf-8"))


def new_session(opening: Opening | None = None, *, read_only: bool = False) -> pmui.Column:
    """One viewer's page, with state of its own."""
    context: Any = pn.state.curdoc and pn.state.curdoc.session_context
    if context and context.request and not is_welcome(context.request.remote_ip, pn.state.user):
        return pmui.Column(parts.empty("A login is needed", REFUSAL), **parts.FULL)
    themes = {name: _THEME["both"] | _THEME[name] for name in ("light", "dark")}
    content = pn.Column(parts.markup(parts.tag("div", "Starting", "task alone")), **parts.FULL)
    imported = import_page()

    async def fill() -> None:
        page = (await asyncio.wrap_future(imported))(opening, read_only=read_only)
        content[:] = [page.__panel__()]
        await page.start()

    if pn.state.curdoc is not None:
        pn.state.curdoc.title = TITLE
        pn.state.curdoc.template_variables.update(favicon=LOGO, apple_touch_icon=LOGO)
    pn.state.onload(fill)
    return pmui.Column(content, theme_config=themes, **parts.FULL)


@cache
def import_page() -> Future[type["Page"]]:
    """Import the page, and with it the plots and the engine, in the background."""

    def work() -> type["Page"]:
        gc.disable()  # collecting as the modules pile up takes a fifth of the time
        try:
            from spamtree_app.views.page import Page
        finally:
            gc.enable()
        return Page

    return ThreadPoolExecutor(1, "spamtree-import").submit(work)
