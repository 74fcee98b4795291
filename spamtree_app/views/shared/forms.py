"""Widgets made from the engine's declarations of its settings.

Numbers are typed in text fields and read here. Material's number field cannot be emptied from the
server, drops what it cannot read without a word, and loses keys that are typed after Enter.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import panel_material_ui as pmui
import param

from spamtree_app.state.status import explain
from spamtree_app.views.shared.parts import WIDE
from spamtree_engine import InputError
from spamtree_engine.frontend import Floats, Settings, expected

FIELD = WIDE | {"size": "small", "margin": (5, 0, 0, 0)}


class TextField(pmui.TextInput):
    """A text field whose text the server changes only through `write`."""

    value_input = param.String(default="", allow_None=True, readonly=False, constant=False)

    def _sync_value_input(self) -> None:  # type: ignore[override]
        """Do nothing. Material sends each entered value back, over the keys typed since."""


class ChoiceField(pmui.Select):
    """A menu that also shows a first choice whose value is None, which Panel would not send."""

    def _init_params(self) -> dict[str, Any]:
        return {"value": self.value} | super()._init_params()


def setting_names(settings: Settings, *, expert: bool) -> list[str]:
    return [n for n in settings.names() if ((settings.param[n].precedence or 0) >= 1) == expert]


def form(settings: Settings, names: list[str]) -> dict[str, Any]:
    """Return a widget for each named setting that is a number, a switch or a choice.

    Groups, tables and lists need a view of their own.
    """
    widgets = {name: _widget(settings.param[name]) for name in names}
    return {name: linked(w, settings, name) for name, w in widgets.items() if w is not None}


def _widget(declared: param.Parameter) -> Any:
    shared = {"description": declared.doc or ""}
    if isinstance(declared, param.Boolean):
        return pmui.Switch(**shared, size="small", margin=(0, 0, 0, 4))
    if isinstance(declared, param.Selector):
        return ChoiceField(**shared, **FIELD, options=dict(declared.get_range()))
    if isinstance(declared, param.Number):
        return TextField(**shared, **FIELD, placeholder="automatic" * declared.allow_None)
    return None


def complain(field: Any, text: str) -> None:
    """Say under a field what is wrong with it, or with no text, that nothing is any more."""
    if "error_state" in field.param and (text or field.error_state):
        field.param.update(error_state=bool(text), helper_text=text)


@contextmanager
def checking(field: Any) -> Iterator[None]:
    """Show under a field why the block refused its value, until a value is taken."""
    complain(field, "")
    try:
        yield
    except InputError as error:
        complain(field, explain(error))


def write(field: pmui.TextInput | pmui.TextAreaInput, text: str) -> None:
    """Put text in a field. Its own text is not sent back, since more may have been typed since."""
    complain(field, "")
    if field.value != text:
        field.param.update(value=text, value_input=text)


def linked(widget: Any, settings: Settings, name: str) -> Any:
    """Make a widget change a setting and follow it. A text field serves for a number."""
    declared = settings.param[name]
    is_typed = isinstance(widget, pmui.TextInput | pmui.TextAreaInput)
    as_text = is_typed and isinstance(declared, param.Number)

    def shown() -> Any:
        value = getattr(settings, name)
        return ("" if value is None else f"{value:.15g}") if as_text else value

    def follow(*_: Any) -> None:
        if is_typed:
            write(widget, shown())
        else:
            widget.value = shown()

    def apply(event: param.parameterized.Event) -> None:
        with checking(widget):
            if event.new == shown():
                return
            try:
                setattr(settings, name, _value(declared, event.new) if as_text else event.new)
            except InputError:
                raise
            except ValueError:
                meanwhile = f" Until then it stays {shown() or 'automatic'}." * as_text
                raise InputError(f"Give {expected(declared)}.{meanwhile}") from None

    widget.label = widget.label or declared.label
    follow()
    widget.param.watch(apply, "value")
    settings.param.watch(follow, name)
    return widget


def _value(declared: param.Parameter, text: str) -> float | None:
    value = number(text)
    is_whole = isinstance(declared, param.Integer) and value is not None and value.is_integer()
    return int(value or 0) if is_whole else value


def number(text: str) -> float | None:
    """Return what was typed in a field, or None if nothing was. Raises ValueError."""
    value = float(text.replace("−", "-")) if text.strip() else None
    if value is not None and not math.isfinite(value):
        raise ValueError(text)
    return value


def numbers(text: str, count: int, advice: str) -> list[float]:
    """Return exactly `count` numbers that were typed with commas or spaces between them."""
    try:
        values = [number(part) for part in re.split(r"\s*,\s*|\s+", text.strip())]
    except ValueError:
        raise InputError(advice) from None
    if len(values) != count or None in values:
        raise InputError(advice)
    return [value or 0.0 for value in values]


class PlacesField(TextField):
    """The keyboard's way to choose places on a map: "x, y; x, y". It also shows the clicks.

    on_places may raise InputError, which is then shown under the field.
    """

    def __init__(self, on_places: Callable[[Floats], None], **params: Any) -> None:
        super().__init__(**{"size": "small", "margin": 0, "sizing_mode": "stretch_width"} | params)
        self._on_places, self._written, self._located = on_places, "", False
        self.param.watch(self._read, "value")

    def write(self, places: Floats, *, located: bool) -> None:
        digits = ".4f" if located else ".8g"
        self._written = "; ".join(f"{x:{digits}}, {y:{digits}}" for x, y in places)
        self._located, self.label = located, "Longitude, latitude" if located else "x, y"
        write(self, self._written)

    def _read(self, event: Any) -> None:
        advice = "Write each place as two numbers, as in -105.2, 39.7; -104.8, 38.8."
        with checking(self):
            if event.new == self._written:
                return
            pairs = [numbers(part, 2, advice) for part in event.new.split(";") if part.strip()]
            places = np.reshape(pairs, (-1, 2)).astype(float)
            if self._located and (np.abs(places) > (360, 90)).any():
                raise InputError("A latitude is at most 90 degrees. Put the longitude first.")
            self._on_places(places)
