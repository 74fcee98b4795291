"""The form that says what is held out, and which runs are put to the test."""

from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.status import Message
from spamtree_app.state.validator import Validator
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD, TextField, checking, form, numbers, write
from spamtree_app.views.shared.transfer import DropZone
from spamtree_engine import InputError

_OVER_TIME = {
    "date": "Tests dates with no data: each loses all its values at once.",
    "cloud": "Tests real gaps: a date loses its values where another date has none.",
}
_TESTS = _OVER_TIME | {
    "random": "Tests the filling of small gaps, where the other variables are still known.",
    "station": "Tests places with no station: each loses all its values at once.",
    "blocks": "Tests the filling of wide gaps, such as clouds.",
    "table": "Tests the run as it is on further observations, in columns named as its variables.",
    "box": "Drag a box on the map, or type its sides. All inside it is held out.",
}
_THRESHOLDS = "Also score the chance of exceeding a value. For presences, counts and rain it is 0."


class HoldOutForm(pn.viewable.Viewer):
    def __init__(self, validator: Validator, feedback: Message) -> None:
        super().__init__()
        self._table = DropZone(
            feedback,
            self._take_table,
            formats="CSV, Excel, GeoPackage…",
            label="Upload a test table",
        )
        self._validator = validator
        self._fields: dict[str, Any] = {}
        self._kind, self._numbers, self._tests = parts.column(), parts.column(), parts.markup()
        self._thresholds = parts.column()
        self._variables = pmui.CheckBoxGroup(size="small", margin=(0, 4), inline=False)
        self._against = pmui.CheckBoxGroup(size="small", margin=(0, 4), inline=False)
        self._no_others = parts.hint("Fit these data again with other settings to compare the two.")
        refit = pmui.Switch.from_param(validator.param.refit, size="small", margin=(0, 4))
        self._layout = parts.column(
            self._kind,
            parts.heading("From these variables"),
            self._variables,
            parts.heading("Beside other runs"),
            self._against,
            self._no_others,
            parts.fold("Thresholds", parts.hint(_THRESHOLDS), self._thresholds),
            parts.fold("Expert settings", self._numbers, refit),
        )
        self._variables.param.watch(self._tick, "value")
        self._against.param.watch(lambda e: setattr(validator, "against", e.new or []), "value")
        validator.param.watch(self._list_others, ["others", "against"])

    def offer(self, names: list[str], *, is_dated: bool = False) -> None:
        """For a run with these variables, and the validator's present hold-out.

        Fields are filled before they are sent: one that is changed as it appears can stay empty.
        """
        hold_out = self._validator.hold_out
        self._fields = form(hold_out, hold_out.names())
        kinds = self._fields["kind"].options.items()
        kinds = {label: kind for label, kind in kinds if is_dated or kind not in _OVER_TIME}
        self._fields["kind"].param.update(description="", options=kinds)
        self._box = pmui.TextInput(label="West, south, east, north", **FIELD)
        self._follow()
        self._box.param.watch(self._read_box, "value")
        self._kind[:] = [self._fields["kind"], self._tests, self._box, self._table]
        self._numbers[:] = [field for name, field in self._fields.items() if name != "kind"]
        self._thresholds[:] = [self._threshold(name) for name in names]
        self._variables.param.update(options=names, value=hold_out.variables or names)
        hold_out.param.watch(self._follow, ["kind", "box", "table"])

    @property
    def has_variables(self) -> bool:
        return bool(self._variables.value)

    @property
    def has_errors(self) -> bool:
        """Whether a field in view holds something that was refused."""
        fields = (self._box, *self._fields.values(), *self._thresholds)
        return any(field.visible and getattr(field, "error_state", False) for field in fields)

    def __panel__(self) -> pn.Column:
        return self._layout

    def _threshold(self, name: str) -> TextField:
        field = TextField(label=f"Threshold of {name}", **FIELD)

        def read(event: Any) -> None:
            with checking(field):
                given = numbers(event.new, 1, "Give one number.") if event.new.strip() else []
                others = {key: own for key, own in self._validator.above.items() if key != name}
                self._validator.above = others | dict(zip([name], given, strict=False))

        field.param.watch(read, "value")
        return field

    def _follow(self, *_: Any) -> None:
        hold_out = self._validator.hold_out
        chosen = f" It is {Path(hold_out.table or '').name}." * bool(hold_out.table)
        words = _TESTS[hold_out.kind] + chosen * (hold_out.kind == "table")
        self._tests.object = parts.tag("p", words, "hint")
        self._box.visible = hold_out.kind == "box"
        write(self._box, ", ".join(f"{x:.10g}" for x in hold_out.box))
        self._fields["block_size"].visible = hold_out.kind == "blocks"
        for name in ("share", "rounds", "seed"):
            self._fields[name].visible = hold_out.kind not in ("box", "table")
        self._table.visible = hold_out.kind == "table"

    async def _take_table(self, paths: list[Path]) -> None:
        if len(paths) != 1:
            raise InputError("Give one table, with a place and its values in each row.")
        self._validator.hold_out.table = str(paths[0])

    def _tick(self, event: Any) -> None:
        every = len(event.new or ()) == len(self._variables.options)
        self._validator.hold_out.variables = [] if every else list(event.new or ())

    def _read_box(self, event: Any) -> None:
        advice = "Write the box as four numbers, as in -106, 38.5, -104.5, 40."
        with checking(self._box):
            box = numbers(event.new, 4, advice) if event.new.strip() else []
            if box:
                self._validator.check_box(box)
            self._validator.hold_out.box = box

    def _list_others(self, *_: Any) -> None:
        labels = list(self._validator.others)
        self._against.param.update(
            options=labels, value=self._validator.against, visible=bool(labels)
        )
        self._no_others.visible = not labels
