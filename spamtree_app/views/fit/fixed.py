"""The form for the parameters that are known, and so are not estimated."""

from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.publishing.tables import plain_name
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD, TextField, checking, numbers, write
from spamtree_engine import InputError

_ABOUT = (
    "Such as a nugget from duplicate samples. A nugget or a sill is a variance, on the scale on"
    " which its variable is modelled. A range is in km, or in the unit of planar data."
)


class FixedForm(pn.viewable.Viewer):
    """Offers the parameters of the model in hand whenever `step` is opened."""

    def __init__(self, studio: Studio, step: str) -> None:
        super().__init__()
        self._studio, self._step = studio, step
        self._name, self._value = (
            pmui.Select(label="Parameter", **FIELD),
            TextField(label="Known value", **FIELD),
        )
        self._list = parts.column()
        fields = self._name, self._value, parts.button("Fix it", self._fix)
        self._layout = parts.column(
            self._list, parts.fold("Known parameters", parts.hint(_ABOUT), *fields)
        )
        self.offer = parts.Latest(self._offer)

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _offer(self) -> None:
        self._show()
        if self._studio.step == self._step:
            with suppress(InputError):  # which the step shows, beside what a fit would cost
                spec = (await self._studio.dataset()).spec
                options = {plain_name(name): name for name in spec.family(spec).fixable}
                chosen = self._name.value if self._name.value in options.values() else None
                self._name.param.update(
                    options=options, value=chosen or next(iter(options.values()))
                )

    def _fix(self, _: Any) -> None:
        with checking(self._value):
            [value] = numbers(self._value.value_input or "", 1, "Give one number.")
            if self._name.value:
                self._studio.model.fixed = self._studio.model.fixed | {self._name.value: value}
                write(self._value, "")

    def _release(self, name: str, _: Any) -> None:
        model = self._studio.model
        model.fixed = {key: value for key, value in model.fixed.items() if key != name}

    def _show(self) -> None:
        self._list[:] = [
            parts.row(
                parts.hint(f"{plain_name(name)} is fixed at {value:g}."),
                parts.button(
                    "Estimate it",
                    partial(self._release, name),
                    variant="text",
                    size="small",
                    sizing_mode=None,
                ),
            )
            for name, value in self._studio.model.fixed.items()
        ]
        self._list.visible = bool(self._list.objects)
