"""The start of a session: an empty page is sent at once, and filled when it has loaded.

The views take as long to import as a browser takes to load its scripts, so the two overlap.
"""

import asyncio
import gc
import importlib
import json
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
import panel as pn
import panel_material_ui as pmui

from spamtree_app.server.queued_messages import send_all_that_is_queued
from spamtree_app.state.targets import Opening
from spamtree_app.storage.folders import ASSETS

# A browser can show only the kinds of component that were defined when its page was sent.
from spamtree_app.views.shared import (
    browser,  # noqa: F401
    forms,  # noqa: F401
    item_list,  # noqa: F401
    parts,
    swipe,  # noqa: F401
    transfer,  # noqa: F401
)
from spamtree_app.views.shared.parts import LOGO, TITLE

if TYPE_CHECKING:
    from spamtree_app.views.page import Page

_THEME = json.loads((ASSETS / "theme.json").read_text(encoding="utf-8"))
_TEMPLATES = jinja2.Environment(loader=jinja2.FileSystemLoader(ASSETS))


def start(
    opening: Opening | None = None,
    *,
    read_only: bool = False,
    origin_option: str = "--allow-origin",
) -> None:
    """Fill the current session with one visitor's page, which has state of its own.

    origin_option: the option that the page advises if its websocket is refused.
    """
    send_all_that_is_queued()
    themes = {name: _THEME["both"] | _THEME[name] for name in ("light", "dark")}
    content = pn.Column(parts.markup(parts.tag("div", "Starting", "task alone")), **parts.FULL)
    imported = import_page()

    async def fill() -> None:
        page = (await asyncio.wrap_future(imported))(opening, read_only=read_only)
        content[:] = [page.__panel__()]
        await page.start()

    pn.state.onload(fill)
    document: Any = pn.state.curdoc
    # Panel's Location takes a path prefix for folders to climb out of, and then finds no styles.
    pmui.Column(content, theme_config=themes, **parts.FULL).server_doc(
        document, TITLE, location=False
    )
    document.template_variables.update(
        parent=document.template,
        favicon=LOGO,
        apple_touch_icon=LOGO,
        meta={"viewport": "width=device-width, initial-scale=1"},
        connection={"readOnly": read_only, "originOption": origin_option},
    )
    document.template = _TEMPLATES.get_template("page.html")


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

    importer = ThreadPoolExecutor(1, "spamtree-import")
    page = importer.submit(work)
    importer.submit(importlib.import_module, "spamtree_app.plots.maps")  # while the page is sent
    return page
