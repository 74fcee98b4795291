"""One open file: its layers and their roles, and its notes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from spamtree_app.publishing.tables import number
from spamtree_app.state.inputs import File
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared.parts import column, markup, notes, notice, row, tag
from spamtree_engine.frontend import Layer

_ROLES = {"Outcome": "outcome", "Covariate": "covariate", "Unused": "unused"}
_LISTED = 30  # layers with controls, in a file that has hundreds
_COMMAND_LINE = re.compile(
    r"(?<=\.) (Say|Choose|Swap|Add|Read|If) (?:(?!\. ).)*(FILE::|--select|--crs).*"
)


class FileCard(pn.viewable.Viewer):
    def __init__(self, studio: Studio, file: File, on_settle: Callable[[File], None]) -> None:
        super().__init__()
        self._studio, self._file = studio, file
        self._logs: dict[str, pmui.Checkbox] = {}
        inputs = studio.inputs
        own = file in inputs.own
        top = row(markup(tag("h3", file.name)))
        self._error = markup()
        parts: list[Any] = [top, self._error]
        parts += [self._layer(layer) for layer in file.layers[:_LISTED]]
        remarks = file.notes
        if len(file.layers) > _LISTED:
            remarks.append(
                f"{_LISTED} of {len(file.layers)} layers are listed. Choose others below."
            )
        if remarks:
            parts.append(markup(notes(remarks)))
        if own:
            top.append(
                pmui.IconButton(
                    icon="close",
                    size="small",
                    margin=0,
                    color="default",
                    description=f"Remove {file.name}",
                    on_click=lambda _: inputs.remove(file),
                )
            )
            looks = {"variant": "text", "size": "small", "margin": (0, 0, 0, -5), "icon": "tune"}
            parts.append(
                pmui.Button(label="How to read it", on_click=lambda _: on_settle(file), **looks)
            )
        self._layout = column(*parts, kind="stack card")
        self.refresh()
        self.show_error(True)

    def refresh(self) -> None:
        """A transform belongs to a variable, so another file's card may have changed it."""
        for name, box in self._logs.items():
            is_outcome = self._file.roles[name] == "outcome"
            box.param.update(value=name in self._file.logged, visible=is_outcome)

    def show_error(self, wanted: bool) -> None:
        """Not while the stage shows it, or a later one."""
        text = problem(self._file, "Answer under “How to read it”.") if wanted else ""
        self._error.param.update(object=notice(text, "error"), visible=bool(text))

    def __panel__(self) -> pn.Column:
        return self._layout

    def _layer(self, layer: Layer) -> pn.Column:
        inputs, file, name = self._studio.inputs, self._file, layer.name
        role = pmui.RadioButtonGroup(
            options=_ROLES, value=file.roles[name], size="small", variant="outlined", margin=0
        )
        role.param.watch(lambda event: inputs.assign(file, name, event.new), "value")
        self._logs[name] = log = pmui.Checkbox(
            label="Log",
            value=name in file.logged,
            size="small",
            margin=0,
            description="Model the logarithm: for positive, skewed values such as rain.",
        )
        log.param.watch(lambda event: inputs.take_logs(name, event.new), "value")
        words = markup(tag("b", name, "layer") + tag("p", describe(layer), "hint"))
        return column(words, row(role, log), kind="layer")


def describe(layer: Layer) -> str:
    things = "cells" if layer.kind == "raster" else "points"
    low, high = number(np.nanmin(layer.values)), number(np.nanmax(layer.values))
    values = f"{low} to {high} {layer.units}".strip()
    return f"{layer.count:,} {things} · {values}" + ("" if layer.crs else " · no CRS")


def problem(file: File, advice: str) -> str:
    """A file's error without its name, and with this advice in place of the command line's."""
    text = file.error.removeprefix(f"{file.name}: ")
    text = _COMMAND_LINE.sub(f" {advice}", text) if file.setting else text
    return text[:1].upper() + text[1:]
