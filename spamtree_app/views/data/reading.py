"""Choosing how a file is read: the questions, beside a preview of what the answers give."""

import asyncio
from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import Scene, by_kind, data_scene
from spamtree_app.publishing import tables
from spamtree_app.state.files import File
from spamtree_app.state.reading_preview import ReadingPreview
from spamtree_app.state.studio import Studio
from spamtree_app.state.wording import beside_the_form
from spamtree_app.views.data.file_card import about, describe, remarks_on
from spamtree_app.views.data.reading_form import ReadingForm
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_engine import Layer
from spamtree_engine.frontend import Survey

_COLUMNS, _LAYERS, _LETTERS = 40, 8, 28  # the most that the preview shows


class ReadingSheet(pn.viewable.Viewer):
    """Nothing changes for the page until the user takes the reading."""

    def __init__(self, studio: Studio, file: File, on_close: Callable[[], None]) -> None:
        super().__init__()
        self._studio, self._on_close = studio, on_close
        self._preview = ReadingPreview(studio.inputs, file)
        self._feedback = Feedback(studio.status)
        self._reading = asyncio.Lock()
        self._redraw = parts.Latest(self._show)
        self._form = ReadingForm(self._preview, self._redraw.request)
        self._form.refresh()
        self._words, self._map = parts.markup(), LiveMap(studio.status)
        self._picture = parts.column(kind="plain", min_height=260, **parts.FULL)
        self._drawn: Layer | None = None
        take = parts.button("Read it this way", self._take, variant="contained")
        cancel = pmui.Button(label="Cancel", variant="text", margin=0, on_click=self._close)
        questions = parts.column(
            parts.column(self._form.layout, kind="stack controls", **parts.FULL),
            parts.row(cancel, take, kind="line actions"),
            kind="sidebar",
            sizing_mode="stretch_height",
            width=380,
        )
        preview = parts.column(
            self._feedback, self._words, self._picture, kind="stack sheet", **parts.FULL
        )
        self._layout = parts.row(questions, preview, kind="step", **parts.FULL)
        self._redraw.request()

    @property
    def file(self) -> File:
        return self._preview.file

    def refresh(self) -> None:
        """Another file has been opened, which may be the one that this one needs."""
        self._form.refresh()

    def __panel__(self) -> pn.Row:
        return self._layout

    async def _read(self) -> File:
        async with self._reading:
            await self._preview.look()
            self._form.refresh()
            texts, others = self._form.answers()
            await self._preview.answer(texts, **others)
            return self._preview.draft

    async def _show(self) -> None:
        with self._feedback.working(f"Reading {self.file.name}"):
            draft = await self._read()
            self._form.refresh()
            self._words.object = _words(draft, self._preview.survey)
            if not draft.layers:
                self._picture[:] = []
                return
            if draft.layers[0] is not self._drawn:
                self._drawn = draft.layers[0]
                self._map.display([await asyncio.to_thread(_scene, self._drawn)])
            parts.set_if_changed(self._picture, self._map.__panel__())

    async def _take(self, _: Any) -> None:
        with self._feedback.working(f"Reading {self.file.name}"):
            if (draft := await self._read()).layers:
                self._studio.data.settle(self.file, draft)
            else:
                self._redraw.request()

    def _close(self, _: Any) -> None:
        self._on_close()


def _words(draft: File, survey: Survey) -> str:
    html = parts.tag("h1", draft.name)
    html += parts.notice(beside_the_form(about(draft, draft.error)), "warning apart")
    html += parts.warnings(remarks_on(draft), beside_the_form)
    if survey.rows:
        rows = ([_short(cell) for cell in row[:_COLUMNS]] for row in survey.rows)
        first = tables.table(map(_short, survey.names[:_COLUMNS]), rows)
        html += parts.tag("h2", "Its first rows") + f'<div class="excerpt">{first}</div>'
        if len(survey.names) > _COLUMNS:
            html += parts.tag("p", f"The first {_COLUMNS} of {len(survey.names):,} columns", "hint")
    if draft.layers:
        html += parts.tag("h2", "What is read")
        for layer in draft.layers[:_LAYERS]:
            html += (
                f"<p>{parts.tag('b', layer.name)} {parts.tag('span', describe(layer), 'hint')}</p>"
            )
        if (more := len(draft.layers) - _LAYERS) > 0:
            html += parts.tag("p", f"and {more:,} more", "hint")
        html += parts.notes(remarks_on(draft), beside_the_form, opened=len(draft.notes) <= _LAYERS)
    return f'<div class="reading">{html}</div>'


def _short(cell: str) -> str:
    return cell if len(cell) <= _LETTERS else cell[: _LETTERS - 1] + "…"


def _scene(layer: Layer) -> Scene:
    return data_scene(Frame.around([layer]), *by_kind([layer]))
