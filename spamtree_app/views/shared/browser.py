"""The parts of the browser that lie outside the page: its address bar and its keyboard."""

import asyncio
from collections.abc import Callable
from typing import Any

import param
from panel.custom import JSComponent

from spamtree_app.storage.folders import ASSETS


class AddressBar(JSComponent):
    """Sets the address without adding to the history, and the cookie and the theme.

    rendered: set once the browser has built the page that holds it.
    """

    query = param.String()
    cookie = param.String()
    dark = param.Boolean()

    _esm = (ASSETS / "address_bar.js").read_text(encoding="utf-8")

    def __init__(self, **params: Any) -> None:
        super().__init__(width=0, height=0, margin=0, **params)
        self.rendered = asyncio.Event()

    def _handle_msg(self, _: str) -> None:
        self.rendered.set()


class Keys(JSComponent):
    """Reports the keys that steer a talk, unless a field or a menu has a use for them."""

    listening = param.Boolean()

    _esm = """
    const KEYS = ["ArrowLeft", "ArrowRight", "PageUp", "PageDown", "Escape"]
    const TYPING = "input:not([type=checkbox], [type=range]), textarea, [role=menuitem]"

    export function render({model}) {
      addEventListener("keydown", (event) => {
        const within = (selector) => event.composedPath()[0].matches?.(selector)
        const sliding = event.key.startsWith("Arrow") && within("[type=range]")
        const taken = event.altKey || event.metaKey || sliding || within(TYPING)
        if (model.listening && KEYS.includes(event.key) && !taken) model.send_msg(event.key)
      }, true)
    }
    """

    def __init__(self, on_key: Callable[[str], None]) -> None:
        super().__init__(width=0, height=0, margin=0)
        self._on_key = on_key

    def _handle_msg(self, key: str) -> None:
        self._on_key(key)
