"""A list of things that can be clicked, each of which may have small buttons of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import param
from panel.custom import JSComponent

from spamtree_app.storage.folders import ASSETS
from spamtree_app.views.shared.parts import STYLESHEETS, WIDE


class Action(NamedTuple):
    """A button on an item. Its effect is called with the item's key."""

    label: str
    icon: str
    effect: Callable[[str], None]


@dataclass(frozen=True)
class Item:
    """One row of a list.

    key: names the same thing for as long as the page lasts.
    actions: the names of its buttons, among the list's.
    """

    key: str
    label: str
    secondary: str = ""
    icon: str = ""
    actions: Sequence[str] = ()
    is_current: bool = False


class ItemList(JSComponent):
    """A list that reports a click by the item's key, and ignores one on what it no longer offers.

    Material's MenuList reports a position instead. That leads to another item, or to none, if the
    list has changed on the server while the click was on its way.
    """

    rows = param.List(doc="The items as the browser needs them.")

    _esm = (ASSETS / "item_list.js").read_text(encoding="utf-8")

    def __init__(
        self,
        on_click: Callable[[str], None] | None = None,
        actions: Mapping[str, Action] | None = None,
    ) -> None:
        super().__init__(stylesheets=STYLESHEETS, **WIDE)
        self._on_click, self._actions = on_click, actions or {}
        self._items: dict[str, Item] = {}

    def display(self, items: Sequence[Item]) -> None:
        """Replace the items."""
        self._items = {item.key: item for item in items}
        self.rows = [
            asdict(item) | {"actions": [self._button(name) for name in item.actions]}
            for item in items
        ]

    def _button(self, name: str) -> dict[str, str]:
        return {"name": name, "label": self._actions[name].label, "icon": self._actions[name].icon}

    def _handle_msg(self, click: dict[str, str]) -> None:
        if (item := self._items.get(click["key"])) is None:
            return
        if (action := click.get("action")) in item.actions:
            self._actions[click["action"]].effect(item.key)
        elif action is None and self._on_click:
            self._on_click(item.key)
