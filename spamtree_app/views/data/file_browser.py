"""A dialog for opening files that are already on the server."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.status import Status
from spamtree_app.storage import folders
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.item_list import Item, ItemList
from spamtree_app.views.shared.parts import WIDE, column, markup, row, tag

_MOST = 500  # entries to list; a filter finds the rest


class FileBrowser(pn.viewable.Viewer):
    def __init__(self, status: Status, on_files: Callable[[list[Path]], Awaitable[None]]) -> None:
        super().__init__()
        self._feedback, self._on_files = Feedback(status), on_files
        self._folder = folders.data_folder()
        self._chosen: list[Path] = []
        self._where = markup()
        self._filter = pmui.TextInput(label="Filter by name", size="small", **WIDE)
        self._filter.param.watch(self._list, "value_input")
        self._menu = ItemList(self._pick)
        self._open = pmui.Button(label="Open", on_click=self._finish, margin=0)
        cancel = pmui.Button(label="Cancel", variant="text", on_click=self._close, margin=0)
        entries = column(self._menu, kind="entries", height=360)
        body = column(
            self._where,
            self._filter,
            self._feedback,
            entries,
            row(pn.HSpacer(), cancel, self._open),
        )
        self._dialog = pmui.Dialog(
            body, close_on_click=True, sx={"& .MuiDialog-paper": {"width": 560, "pt": 2.5}}
        )

    def open(self, _: Any = None) -> None:
        self._chosen = []
        self._list()
        self._dialog.open = True

    def __panel__(self) -> pmui.Dialog:
        return self._dialog

    def _list(self, *_: Any) -> None:
        paths: list[Path] = []
        with self._feedback.reporting():
            wanted = (self._filter.value_input or "").casefold()
            paths = [p for p in folders.listing(self._folder) if wanted in p.name.casefold()]
        items = [self._item(path) for path in paths[:_MOST]]
        if self._folder != folders.data_folder():
            items.insert(0, Item(str(self._folder.parent), "Up one folder", icon="arrow_upward"))
        self._menu.display(items)
        more = f" (the first {_MOST} of {len(paths):,})" if len(paths) > _MOST else ""
        below = self._folder.relative_to(folders.data_folder()).parts
        where = " › ".join(["Data folder", *below])
        self._where.object = tag("h1", "Open on the server") + tag("p", where + more, "hint")
        count = len(self._chosen)
        self._open.param.update(
            disabled=not count, label=f"Open {count} files" if count > 1 else "Open"
        )

    def _item(self, path: Path) -> Item:
        box = "check_box" if path in self._chosen else "check_box_outline_blank"
        return Item(str(path), path.name, icon="folder" if _is_folder(path) else box)

    def _pick(self, key: str) -> None:
        path = Path(key)
        if _is_folder(path):
            self._folder = path
            self._filter.param.update(value="", value_input="")
        elif path in self._chosen:
            self._chosen.remove(path)
        else:
            self._chosen.append(path)
        self._list()

    def _close(self, _: Any = None) -> None:
        self._dialog.open = False

    async def _finish(self, _: Any) -> None:
        self._close()
        await self._on_files(self._chosen)


def _is_folder(path: Path) -> bool:
    """A Zarr store is opened like a file."""
    return path.is_dir() and path.suffix.lower() != ".zarr"
