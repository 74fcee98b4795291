"""Widgets made from the engine's declarations of its settings."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import panel_material_ui as pmui
import param
from bokeh.models import CustomJSTickFormatter

from spamtree_app.state.status import Status
from spamtree_app.views.shared.parts import WIDE
from spamtree_engine.frontend import Floats, Settings, expected

FIELD = WIDE | {"size": "small", "margin": (5, 0, 0, 0)}


# Panel does not send a value of None, so these can start empty only if that is their default.
class IntField(pmui.IntInput):
    value = param.Integer(None)


class FloatField(pmui.FloatInput):
    value = param.Number(None)


def setting_names(settings: Settings, *, expert: bool) -> list[str]:
    return [n for n in settings.names() if ((settings.param[n].precedence or 0) >= 1) == expert]


def form(settings: Settings, names: list[str], status: Status) -> dict[str, Any]:
    """A widget for each named setting that is a number, a switch or a choice.

    Groups, tables and lists need a view of their own.
    """
    widgets: dict[str, Any] = {}
    for name in names:
        if (widget := _widget(settings.param[name], getattr(settings, name))) is not None:
            _bind(widget, settings, name, status)
            widgets[name] = widget
    return widgets


def _widget(declared: param.Parameter, value: Any) -> Any:
    shared = {"label": declared.label, "description": declared.doc or "", "value": value}
    if isinstance(declared, param.Boolean):
        return pmui.Switch(**shared, size="small", margin=(0, 0, 0, 4))
    if isinstance(declared, param.Selector):
        return pmui.Select(**shared, **FIELD, options=dict(declared.get_range()))
    if isinstance(declared, param.Number):
        kind = IntField if isinstance(declared, param.Integer) else FloatField
        # The default format would show an empty field as 0.
        plain = CustomJSTickFormatter(code='return String(tick ?? "")')
        return kind(**shared, **FIELD, format=plain, placeholder="automatic" * declared.allow_None)
    return None


def _bind(widget: Any, settings: Settings, name: str, status: Status) -> None:
    declared = settings.param[name]

    def apply(event: param.parameterized.Event) -> None:
        try:
            setattr(settings, name, event.new)
        except ValueError:
            status.error = f"{declared.label} must be {expected(declared)}."
            widget.value = getattr(settings, name)

    widget.param.watch(apply, "value")


def linked(widget: Any, settings: Settings, name: str, status: Status) -> Any:
    """A widget that changes a setting and follows it.

    A number that may be empty takes a text field, since Panel cannot empty a field of numbers.
    """
    declared = settings.param[name]
    as_text = isinstance(declared, param.Number) and isinstance(widget, pmui.TextInput)

    def shown() -> Any:
        value = getattr(settings, name)
        return ("" if value is None else f"{value:.10g}") if as_text else value

    def follow(*_: Any) -> None:
        widget.value = shown()
        if isinstance(widget, pmui.TextInput | pmui.TextAreaInput):
            widget.value_input = widget.value

    def apply(event: param.parameterized.Event) -> None:
        if event.new != shown():
            try:
                setattr(settings, name, number(event.new) if as_text else event.new)
            except ValueError:
                status.error = f"{declared.label} must be {expected(declared)}."
                follow()

    widget.label = widget.label or declared.label
    follow()
    widget.param.watch(apply, "value")
    settings.param.watch(follow, name)
    return widget


def number(text: str) -> float | None:
    """What was typed in a field; None if nothing was. Raises ValueError."""
    value = float(text.replace("−", "-")) if text.strip() else None
    if value is not None and not math.isfinite(value):
        raise ValueError(text)
    return value


class PlacesField(pmui.TextInput):
    """The keyboard's way to choose places on a map: "x, y; x, y". It also shows the clicks."""

    def __init__(self, status: Status, on_places: Callable[[Floats], None], **params: Any) -> None:
        super().__init__(**{"size": "small", "margin": 0, "sizing_mode": "stretch_width"} | params)
        self._status, self._on_places, self._written = status, on_places, ""
        self.param.watch(self._read, "value")

    def write(self, places: Floats, *, located: bool) -> None:
        digits = ".4f" if located else ".8g"
        self._written = "; ".join(f"{x:{digits}}, {y:{digits}}" for x, y in places)
        self.label = "Longitude, latitude" if located else "x, y"
        self.value = self.value_input = self._written

    def _read(self, event: Any) -> None:
        if event.new == self._written:
            return
        try:
            pairs = (part.split(",") for part in event.new.split(";") if part.strip())
            places = np.array([(number(x), number(y)) for x, y in pairs], dtype=float)
            if np.isnan(places).any():
                raise ValueError(event.new)
        except ValueError:
            self._status.error = (
                "Write each place as two numbers, as in -105.2, 39.7; -104.8, 38.8."
            )
        else:
            self._on_places(places.reshape(-1, 2))
