"""Files of any size to and from the browser, without holding them in memory."""

import asyncio
import atexit
import shutil
import tempfile
from collections.abc import Awaitable, Callable
from functools import cache
from pathlib import Path
from secrets import token_urlsafe
from typing import Any
from urllib.parse import quote

import panel as pn
import param
from bokeh.embed.bundle import extension_dirs
from panel.custom import JSComponent

from spamtree_app.state.status import Message, explain
from spamtree_app.storage.folders import ASSETS
from spamtree_app.storage.uploads import Upload, tidy
from spamtree_app.views.shared.parts import STYLESHEETS, WIDE
from spamtree_engine import InputError


class DropZone(JSComponent):
    """Takes dropped or chosen files. The browser sends a chunk only when the last is on disk."""

    invitation = param.String("Drop files here, or click to choose")
    formats = param.String("GeoTIFF, NetCDF, HDF, CSV, Excel, zip…")
    label = param.String("Upload files")
    whole_window = param.Boolean(doc="Be unseen, and take what is dropped outside other zones.")

    _esm = (ASSETS / "drop_zone.js").read_text(encoding="utf-8")

    def __init__(
        self, message: Message, on_files: Callable[[list[Path]], Awaitable[None]], **params: Any
    ) -> None:
        super().__init__(stylesheets=STYLESHEETS, **WIDE | params)
        self._message, self._on_files, self._upload = message, on_files, Upload()

    def _handle_msg(self, message: dict[str, Any]) -> None:
        async def receive() -> None:
            accepted = False
            try:
                await self._receive(message)
                accepted = True
            except Exception as error:
                self._message.error = explain(error)
            self._send_msg({"accepted": accepted})

        pn.state.execute(receive)

    async def _receive(self, message: dict[str, Any]) -> None:
        if message["kind"] == "chunk":
            await asyncio.to_thread(self._upload.append, message["name"], message["data"])
            return
        finished, self._upload = self._upload, Upload()
        if message["kind"] == "done":
            await self._on_files(finished.files())
        else:
            finished.discard()
        if message["kind"] == "unreadable":
            raise InputError("That cannot be uploaded. Choose files, not folders.")
        if message["kind"] == "start":
            self._message.clear()
            await asyncio.to_thread(tidy)
            self._upload.make_room(message["size"])


class Downloader(JSComponent):
    """Writes a file and has the browser fetch it, from an address that cannot be guessed."""

    _esm = """
    export function render({model}) {
      model.on("msg:custom", ({href, name}) => {
        Object.assign(document.createElement("a"), {href, download: name}).click()
      })
    }
    """

    def __init__(self, message: Message) -> None:
        super().__init__(width=0, height=0, margin=0)
        self._message = message

    async def send(self, name: str, write: Callable[[Path], object]) -> None:
        with self._message.working(f"Writing {name}"):
            folder = _outbox() / token_urlsafe()
            folder.mkdir()
            pn.state.on_session_destroyed(lambda _: shutil.rmtree(folder, ignore_errors=True))
            await asyncio.to_thread(write, folder / name)
            href = f"static/extensions/spamtree/{folder.name}/{quote(name)}"
            self._send_msg({"href": href, "name": name})


@cache
def _outbox() -> Path:
    """A folder that Bokeh serves as an extension's, which needs no route of our own."""
    folder = Path(tempfile.mkdtemp(prefix="spamtree-downloads-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    extension_dirs["spamtree"] = folder
    return folder
