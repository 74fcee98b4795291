"""The questions about how to read a file, as far as they apply to it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import panel_material_ui as pmui

from spamtree_app.publishing.readings import LABELS, SPAN_END, as_text
from spamtree_app.state.reading_preview import ReadingPreview
from spamtree_app.views.shared import parts
from spamtree_engine import Source
from spamtree_engine.frontend import is_pattern

_WIDE = parts.WIDE | {"margin": (4, 0, 0, 0)}
_FIELD = _WIDE | {"size": "small"}
_LISTED = 400  # steps in a menu; more are typed
_PARTS = ("file", "sheet", "layer", "raster")  # axes that cannot be averaged

# For each setting, an example or else its options.
_QUESTIONS: dict[str, str | dict[str, str]] = {
    "crs": "EPSG:4326 for degrees",
    "join": "station_id",
    "raster": {"Yes: a raster": "yes", "No: points": "no"},
    "over": {"All the dates": "date"},
    "step": {
        "Hours": "hour",
        "Days": "day",
        "8 days": "8d",
        "16 days": "16d",
        "Months": "month",
        "Years": "year",
    },
    "combine": {"Mean": "mean", "Sum": "sum", "Lowest": "min", "Highest": "max"},
    "date_order": {"1 February": "dmy", "2 January": "mdy"},
    "missing": "-1; 0",
    "keep": "9999",
    "decimal": {"Point": "point", "Comma": "comma"},
    "censored": {
        "Beyond a limit": "limit",
        "Half the limit": "half",
        "Zero": "zero",
        "Gaps": "drop",
    },
    "support": {"The centre": "point", "The whole cell or polygon": "area"},
    "scale": "0.1",
    "offset": "-273.15",
    "units": "mm",
    "mask": "QC bits 0-1 = 0",
    "crop": "west, south, east, north",
    "thin": "10",
    "path": "lst_*.tif",
    "encoding": "cp1250",
    "rename": "rain",
}
_SECTIONS = {
    "Where": [
        ["east", "north"],
        ["crs", "raster"],
        ["stations", "join"],
        ["crop", "support"],
        ["thin", "path"],
    ],
    "Which": [["over", "step"], ["steps"], ["combine", "date_order"]],
    "Values": [
        ["layers"],
        ["missing", "keep"],
        ["decimal", "censored"],
        ["scale", "offset", "units"],
        ["mask", "mask_file"],
    ],
    "More": [["encoding", "rename"]],
}
_FOR_TABLES = {"raster", "stations", "join", "date_order", "decimal", "censored", "encoding"}
_FOR_ARRAYS = {"thin", "path", "mask_file"}


class ReadingForm:
    """Questions are hidden and shown but never moved, which would lose what is being typed."""

    def __init__(self, preview: ReadingPreview, on_change: Callable[..., None]) -> None:
        self._preview, self._on_change = preview, on_change
        source = preview.draft.source
        self._typed = {name: self._question(name, source) for name in _QUESTIONS}
        for name in ("stations", "mask_file"):
            path = getattr(source, name) or ""
            self._typed[name] = self._menu(LABELS[name], preview.companions, path)
        east, north = [*(source.coordinates or []), "", ""][:2]
        self._others = {
            "east": self._menu("East or longitude", {east: east}, east),
            "north": self._menu("North or latitude", {north: north}, north),
            "layers": self._watched(
                pmui.MultiChoice(
                    label="Layers (all, if none)", options=source.layers, chip=False, **_WIDE
                ),
                list(source.layers),
            ),
        }
        self._steps: dict[str, list[Any]] = {}
        self._labels: dict[str, Sequence[str]] = {}
        self._spans = parts.column()
        self._fields = self._typed | self._others | {"steps": self._spans}
        self._sections = {
            parts.heading(title): [parts.row(*map(self._fields.get, line)) for line in lines]
            for title, lines in _SECTIONS.items()
        }
        self.layout = parts.column(
            *(part for heading, rows in self._sections.items() for part in (heading, *rows))
        )

    def answers(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Return the settings that are typed, and the others."""
        ends = {axis: [w.value.strip() for w in own] for axis, own in self._steps.items()}
        select = {axis: "..".join(own) if own[1:] > [""] else own[0] for axis, own in ends.items()}
        pair = [self._others[side].value for side in ("east", "north")]
        return {name: widget.value for name, widget in self._typed.items()}, {
            "layers": list(self._others["layers"].value),
            "coordinates": pair if all(pair) else None,
            "select": {axis: step for axis, step in select.items() if step},
        }

    def refresh(self) -> None:
        """Offer what the file now has to offer, and mark the answer that it lacks."""
        preview = self._preview
        survey, draft = preview.survey, preview.draft
        for side in ("east", "north"):
            menu = self._others[side]
            menu.options = _options({name: name for name in (*survey.coordinates, menu.value)})
        for name in ("stations", "mask_file"):
            self._typed[name].options = _options(preview.companions)
        over = self._typed["over"]
        axes = (x for x in (*survey.axes, over.value) if x not in (*_PARTS, "date", "time"))
        over.options = _options({"All the dates": "date"} | {f"All of {x}": x for x in axes})
        layers = self._others["layers"]
        known = [name for x in draft.layers if x.source for name in x.source.layers]
        layers.options = list(dict.fromkeys([*layers.options, *known, *survey.names]))
        for axis in (*survey.axes, *draft.source.select):
            labels = list(survey.axes.get(axis) or self._labels.get(axis, []))
            if labels != self._labels.get(axis):
                self._labels[axis], self._steps[axis] = labels, self._span(axis, labels)
                place = list(self._steps).index(axis)
                rows = self._spans.objects
                self._spans[:] = [*rows[:place], parts.row(*self._steps[axis]), *rows[place + 1 :]]
        for name in ("missing", "keep"):
            codes = getattr(draft.source, name) if draft.layers else None
            self._typed[name].helper_text = (
                f"Taken as {' and '.join(map(as_text, codes))}" if codes else ""
            )
        wanted = {"coordinates": ("east", "north")}.get(draft.setting, (draft.setting,))
        for name, widget in (self._typed | self._others).items():
            widget.error_state = name in wanted
        for axis, (first, *_) in self._steps.items():
            first.error_state = draft.setting == "select" and axis not in draft.source.select
        is_table = survey.rows is not None or draft.setting == "encoding"
        hidden = set(_FOR_ARRAYS if is_table else _FOR_TABLES)
        if not survey.coordinates:
            hidden |= {"east", "north"}
        if not (self._steps or over.value):
            hidden |= {"steps", "date_order"} - set(wanted)
        if not over.value:
            hidden.add("step")
        is_joined = draft.source.step if over.value else ".." in str(draft.source.select)
        if not is_joined and not self._typed["combine"].value:
            hidden.add("combine")
        self._hide(hidden)

    def _hide(self, names: set[str]) -> None:
        for name, field in self._fields.items():
            field.visible = name not in names
        for heading, rows in self._sections.items():
            for row in rows:
                row.visible = any(field.visible for field in row)
            heading.visible = any(row.visible for row in rows)

    def _question(self, name: str, source: Source) -> Any:
        label, offer, text = LABELS[name], _QUESTIONS[name], as_text(getattr(source, name))
        if isinstance(offer, dict):
            text = "date" if (name, text) == ("over", "time") else text
            return self._menu(
                label, offer | {text: text} if text not in offer.values() else offer, text
            )
        if name == "path":
            text = Path(text).name if is_pattern(text) else ""
        return self._watched(pmui.TextInput(label=label, placeholder=offer, **_FIELD), text)

    def _span(self, axis: str, labels: Sequence[str]) -> list[Any]:
        """Make the fields for a step, and for the end of a span from there."""
        first, spans, last = str(self._preview.draft.source.select.get(axis, "")).partition("..")
        if spans:
            first, last = first or "#0", last or "#-1"
        widgets = []
        for label, value, example in ((axis, first, 0), (SPAN_END, last, -1)):
            if 0 < len(labels) <= _LISTED:
                widgets.append(self._menu(label, {step: step for step in (*labels, value)}, value))
            else:
                hint = labels[example] if labels else ""
                field = pmui.TextInput(label=label, placeholder=hint, **_FIELD)
                field.helper_text = f"Type one of {len(labels):,}" if labels and not example else ""
                widgets.append(self._watched(field, value))
        return widgets[: 1 if axis in _PARTS else 2]

    def _menu(self, label: str, options: dict[str, str], value: str) -> pmui.Select:
        as_text_fields = {"minHeight": 37}
        menu = pmui.Select(label=label, options=_options(options), sx=as_text_fields, **_FIELD)
        return self._watched(menu, value)

    def _watched(self, widget: Any, value: Any) -> Any:
        widget.value = value
        widget.param.watch(self._on_change, "value")
        return widget


def _options(named: dict[str, str]) -> dict[str, str]:
    return {"–": ""} | {label: value for label, value in named.items() if value}
