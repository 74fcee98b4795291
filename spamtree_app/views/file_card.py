"""One open file: its layers and their roles, its notes, and how it is read."""

from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from spamtree_app.inputs import File
from spamtree_app.state import Studio
from spamtree_app.views.parts import WIDE, column, fold, markup, notes, notice, row, tag
from spamtree_app.views.tables import number
from spamtree_engine.data.layer import Layer

_ROLES = {"Outcome": "outcome", "Covariate": "covariate", "Unused": "unused"}
_LISTED = 30  # layers with controls, in a file that has hundreds


class FileCard(pn.viewable.Viewer):
    def __init__(self, studio: Studio, file: File) -> None:
        super().__init__()
        self._studio, self._file = studio, file
        self._logs: dict[str, pmui.Checkbox] = {}
        inputs = studio.inputs
        own = file in inputs.own
        top = row(markup(tag("h3", file.name)))
        parts: list[Any] = [top, markup(notice(file.error, "error"))] if file.error else [top]
        parts += [self._layer(layer) for layer in file.layers[:_LISTED]]
        remarks = file.notes
        if len(file.layers) > _LISTED:
            remarks.append(f"{_LISTED} of {len(file.layers)} layers are listed. Name others below.")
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
            parts.append(self._reading())
        self._layout = column(*parts, kind="stack card")
        self.refresh()

    def refresh(self) -> None:
        """A transform belongs to a variable, so another file's card may have changed it."""
        for name, box in self._logs.items():
            is_outcome = self._file.roles[name] == "outcome"
            box.param.update(value=name in self._file.logged, visible=is_outcome)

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

    def _reading(self) -> pn.Column:
        file, source = self._file, self._file.source
        selection = ", ".join(f"{axis}={value}" for axis, value in source.select.items())
        fields = {
            "crs": _field("Coordinate system (--crs)", source.crs or "", "EPSG:32633"),
            "selection": _field("Selection (--select)", selection, "time=2019-01-21, level=#0"),
            "layers": _field("Layers (FILE::NAME)", ", ".join(source.layers), "all"),
        }

        async def reread(_: Any) -> None:
            with self._studio.status.working(f"Reading {file.name}"):
                answers = {name: field.value for name, field in fields.items()}
                await self._studio.inputs.reread(file, **answers)

        button = pmui.Button(label="Read again", variant="outlined", on_click=reread, **WIDE)
        return fold("How to read it", *fields.values(), button, opened=bool(file.error))


def describe(layer: Layer) -> str:
    things = "cells" if layer.kind == "raster" else "points"
    low, high = number(np.nanmin(layer.values)), number(np.nanmax(layer.values))
    values = f"{low} to {high} {layer.units}".strip()
    return f"{layer.count:,} {things} · {values}" + ("" if layer.crs else " · no CRS")


def _field(label: str, value: str, example: str) -> pmui.TextInput:
    options = WIDE | {"margin": (4, 0, 0, 0)}
    return pmui.TextInput(label=label, value=value, placeholder=example, size="small", **options)
