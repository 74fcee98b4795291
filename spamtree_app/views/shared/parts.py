"""Small pieces of the page that several views use."""

import asyncio
import inspect
import weakref
from base64 import b64encode
from collections.abc import Awaitable, Callable, Iterable
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.publishing.html import tag
from spamtree_app.state.wording import for_the_page
from spamtree_app.storage.folders import ASSETS
from spamtree_engine.frontend import split_notes

TITLE = "SpamTree Studio"
LOGO = "data:image/svg+xml;base64," + b64encode((ASSETS / "logo.svg").read_bytes()).decode()
STYLESHEETS = [(ASSETS / "style.css").read_text(encoding="utf-8")]
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": 0}
_ROOMY = {"padding": "6px 14px !important", "whiteSpace": "nowrap", "width": "auto"}
FULL: dict[str, Any] = {"sizing_mode": "stretch_both", "margin": 0}


def markup(html: str = "", **options: Any) -> pn.pane.HTML:
    """HTML that the caller has built with `escape`."""
    options = WIDE | {"stylesheets": STYLESHEETS, "disable_math": True} | options
    return pn.pane.HTML(html, **options)


def heading(text: str) -> pn.pane.HTML:
    return markup(tag("h2", text))


def hint(text: str) -> pn.pane.HTML:
    return markup(tag("p", text, "hint"))


def notice(text: str, kind: str) -> str:
    return tag("div", text, f"notice {kind}") if text else ""


def warnings(texts: Iterable[str], reword: Callable[[str], str] = str) -> str:
    """Return the warnings among the engine's notes as notices."""
    found, _ = split_notes(texts)
    sentences = (reword(for_the_page(text[:1].upper() + text[1:])) for text in found)
    return "".join(notice(text, "warning apart") for text in sentences)


def notes(texts: Iterable[str], reword: Callable[[str], str] = str, *, opened: bool = False) -> str:
    """Return the engine's other notes as a list that folds away."""
    if not (others := split_notes(texts)[1]):
        return ""
    items = "".join(tag("li", reword(for_the_page(text))) for text in others)
    count = "1 note" if len(others) == 1 else f"{len(others)} notes"
    return f"<details{' open' * opened}><summary>{count}</summary><ul>{items}</ul></details>"


def swatch(name: str, colour: str) -> str:
    return f'<span class="key"><i style="background:{colour}"></i>{escape(name)}</span>'


def button(label: str, on_click: Callable[[Any], Any], **options: Any) -> pmui.Button:
    """Make a button, by default for a lesser action. It ignores clicks while it is at work.

    The page drops the second click of a double click, unless the button has the class "repeats".
    """
    looks = WIDE | {"variant": "outlined"} | options
    return pmui.Button(label=label, on_click=_one_at_a_time(on_click), **looks)


def _one_at_a_time(action: Callable[[Any], Any]) -> Callable[[Any], Any]:
    if not inspect.iscoroutinefunction(action):
        return action
    running = asyncio.Lock()

    async def act(event: Any) -> None:
        if not running.locked():
            async with running:
                await action(event)

    return act


def choice(options: list[str]) -> pmui.RadioButtonGroup:
    """One of a few modes, for the bar above a stage."""
    return pmui.RadioButtonGroup(
        options=options,
        value=options[0],
        variant="outlined",
        margin=0,
        sx={"& .MuiToggleButton-root.MuiButtonBase-root": _ROOMY},
    )


def progress(**options: Any) -> pmui.LinearProgress:
    """A bar from 0 to 100. Unless told otherwise, it is for the middle of an empty stage."""
    place = options or {"width": 360, "align": "center"}
    return pmui.LinearProgress(value=0, sx={"height": 8, "borderRadius": 4}, **place)


def column(*objects: Any, kind: str = "stack", **options: Any) -> pn.Column:
    return pn.Column(*objects, **WIDE | options, css_classes=kind.split(), stylesheets=STYLESHEETS)


def row(*objects: Any, kind: str = "line", **options: Any) -> pn.Row:
    return pn.Row(*objects, **WIDE | options, css_classes=kind.split(), stylesheets=STYLESHEETS)


def empty(title: str, advice: str, *actions: Any) -> pn.Column:
    """What stands in for a plot that cannot be drawn yet."""
    words = markup(f'<div class="empty">{tag("h1", title)}{tag("p", advice)}</div>')
    return column(words, *actions, kind="stack centred", **FULL)


def fold(title: str, *objects: Any, opened: bool = False) -> pn.Column:
    """Settings that are not even sent to the browser until they are asked for."""
    body = column(*(objects if opened else ()), visible=opened, margin=(10, 0, 0, 0))
    icons = {True: "expand_less", False: "expand_more"}
    button = pmui.Button(
        label=title, end_icon=icons[opened], variant="text", size="small", margin=(0, 0, 0, -5)
    )

    def toggle(_: Any) -> None:
        set_if_changed(body, *objects)
        body.visible = not body.visible
        button.end_icon = icons[body.visible]

    button.on_click(toggle)
    return column(button, body, kind="fold")


def set_if_changed(layout: pn.Column | pn.Row, *objects: Any) -> None:
    if list(objects) != layout.objects:
        layout.objects = list(objects)


def weakly(method: Callable[..., None]) -> Callable[..., None]:
    """For a plot's hooks. HoloViews stores them globally, which would keep a session for ever."""
    reference = weakref.WeakMethod(method)

    def call(*arguments: Any) -> None:
        if alive := reference():
            alive(*arguments)

    return call


class Latest:
    """Runs a slow refresh one at a time. Requests made meanwhile become one more run.

    It ends with its session, whose plots cannot be drawn on any more.
    """

    def __init__(self, refresh: Callable[[], Awaitable[None]]) -> None:
        self._refresh = refresh
        self._wanted = self.is_running = self._ended = False
        self._task: asyncio.Task[None] | None = None
        if pn.state.curdoc and pn.state.curdoc.session_context:
            pn.state.on_session_destroyed(self._end)

    def request(self, *_: Any) -> None:
        self._wanted = True
        if not self.is_running:
            self.is_running = True
            pn.state.execute(self._run)

    async def _run(self) -> None:
        self._task = asyncio.current_task()
        try:
            while self._wanted and not self._ended:
                self._wanted = False
                await self._refresh()
        except asyncio.CancelledError:
            if not self._ended:
                raise
        finally:
            self.is_running, self._task = False, None

    def _end(self, _: Any) -> None:
        self._ended = True
        if self._task:
            self._task.cancel()
