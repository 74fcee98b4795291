"""One open file: its layers and their roles, how it is read, and its notes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from spamtree_app.publishing.readings import answers
from spamtree_app.publishing.tables import number
from spamtree_app.state.files import File
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.parts import column, markup, notice, row, tag
from spamtree_engine import Layer

_ROLES = {"Outcome": "outcome", "Covariate": "covariate", "Unused": "unused"}
_LISTED = 30  # layers with controls, in a file that has hundreds
_LINK: dict[str, Any] = {"variant": "text", "size": "small", "sizing_mode": None, "margin": (0, -5)}


class FileCard(pn.viewable.Viewer):
    def __init__(self, studio: Studio, file: File, on_questions: Callable[[File], None]) -> None:
        super().__init__()
        self._studio, self._file = studio, file
        self._logs: dict[str, pmui.Checkbox] = {}
        top = row(markup(tag("h3", file.name)))
        self._error = markup()
        given = " · ".join(f"{label}: {text}" for label, text in answers(file.source).items())
        remarks = remarks_on(file)
        if len(file.layers) > _LISTED:
            remarks.append(
                f"Warning: {_LISTED} of {len(file.layers)} layers are listed. Choose others under"
                " “How to read it”."
            )
        self._layout = column(
            top,
            *[parts.hint(given)] * bool(given),
            self._error,
            *[markup(parts.warnings(remarks))] * bool(parts.warnings(remarks)),
            *(self._layer(layer) for layer in file.layers[:_LISTED]),
            *[markup(parts.notes(remarks))] * bool(parts.notes(remarks)),
            kind="stack card",
        )
        if file in studio.inputs.own:
            top.append(
                pmui.IconButton(
                    icon="close",
                    size="small",
                    margin=0,
                    color="default",
                    description=f"Remove {file.name}",
                    on_click=lambda _: studio.data.remove(file),
                )
            )
            how = parts.button("How to read it", lambda _: on_questions(file), icon="tune", **_LINK)
            again = parts.button("Try again", self._read_again, icon="refresh", **_LINK)
            is_stuck = not (file.layers or file.setting)
            self._layout.append(row(how, *[again] * is_stuck, kind="line charts"))
        self.refresh()
        self.show_error(True)

    def refresh(self) -> None:
        """Follow the transforms, which another file's card may have changed for the variable."""
        for name, box in self._logs.items():
            is_used = self._file.roles[name] != "unused"
            box.param.update(value=name in self._file.logged, visible=is_used)

    def show_error(self, wanted: bool) -> None:
        """Show the file's error, or hide it while the stage shows it or a later one."""
        text = about(self._file, self._file.error) if wanted else ""
        self._error.param.update(object=notice(text, "error"), visible=bool(text))

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _read_again(self, _: Any) -> None:
        with self._studio.status.busy(f"Reading {self._file.name}"):
            await self._studio.data.read_again(self._file)

    def _layer(self, layer: Layer) -> pn.Column:
        inputs, file, name = self._studio.inputs, self._file, layer.name
        role = pmui.RadioButtonGroup(
            options=_ROLES, value=file.roles[name], size="small", variant="outlined", margin=0
        )

        def assign(event: Any) -> None:
            if event.new is None:  # a click on the role that it has
                role.value = file.roles[name]
            else:
                inputs.assign(file, name, event.new)

        role.param.watch(assign, "value")
        self._logs[name] = log = pmui.Checkbox(
            label="Log",
            value=name in file.logged,
            size="small",
            margin=0,
            description="Model the logarithm: for positive, skewed values such as rain.",
        )
        log.param.watch(lambda event: inputs.take_logs(name, event.new), "value")
        words = markup(tag("b", name, "layer") + tag("p", describe(layer), "hint"))
        return column(words, row(role, *[log] * (not layer.labels)), kind="layer")


def describe(layer: Layer) -> str:
    things = "cells" if layer.kind == "raster" else "points"
    if layer.outlines is not None:
        things = "polygons"
    low, high = number(np.nanmin(layer.values)), number(np.nanmax(layer.values))
    values = f"{low} to {high} {layer.units}".strip()
    if layer.labels:
        values = f"{len(layer.labels):,} classes"
    if layer.is_dated:
        things, values = "values", f"{values} · {layer.steps.describe()}"
    if layer.censoring is not None:
        values += f" · {np.count_nonzero(layer.censoring):,} censored"
    return f"{layer.count:,} {things} · {values}" + ("" if layer.crs else " · no CRS")


def about(file: File, text: str) -> str:
    """Return a message on a file without the file's name, which stands above it."""
    text = text.removeprefix(f"{file.name}: ")
    return text[:1].upper() + text[1:]


def remarks_on(file: File) -> list[str]:
    return [note.replace(f"{file.name}: ", "", 1) for note in file.notes]
