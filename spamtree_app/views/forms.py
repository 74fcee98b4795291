"""Widgets made from the engine's declarations of its settings."""

from typing import Any

import panel_material_ui as pmui
import param
from bokeh.models import CustomJSTickFormatter

from spamtree_app.status import Status
from spamtree_app.views.parts import WIDE
from spamtree_engine.settings import Settings, expected

_FIELD = WIDE | {"size": "small", "margin": (5, 0, 0, 0)}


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
        return pmui.Select(**shared, **_FIELD, options=dict(declared.get_range()))
    if isinstance(declared, param.Number):
        kind = IntField if isinstance(declared, param.Integer) else FloatField
        # The default format would show an empty field as 0.
        plain = CustomJSTickFormatter(code='return String(tick ?? "")')
        return kind(**shared, **_FIELD, format=plain, placeholder="automatic" * declared.allow_None)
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
