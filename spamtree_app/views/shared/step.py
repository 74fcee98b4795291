"""What every step of the dashboard has in common."""

from typing import ClassVar

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.studio import Studio
from spamtree_app.views.shared.parts import FULL, WIDE, column, row


class Step(pn.viewable.Viewer):
    """Controls on the left, with the next action below them, and a stage on the right.

    A step is built when it is first opened. It reads and changes the studio, never another step.
    """

    title: ClassVar[str]

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self.studio = studio
        self.controls = column(kind="stack controls", **FULL)
        self.actions = column(kind="stack actions")
        self.stage = column(kind="stage", **FULL)
        self.sidebar = column(
            self.controls, self.actions, kind="sidebar", sizing_mode="stretch_height", width=360
        )
        self._layout = row(self.sidebar, self.stage, kind="step", **FULL)

    @property
    def is_open(self) -> bool:
        return self.studio.step == self.title

    def go_to(self, title: str, label: str, *, inline: bool = False) -> pmui.Button:
        """A button that opens another step: the sidebar's next action, or one in a message."""
        looks = {"align": "center"} if inline else WIDE | {"end_icon": "arrow_forward"}
        return pmui.Button(
            label=label, on_click=lambda _: self.studio.param.update(step=title), **looks
        )

    def __panel__(self) -> pn.Row:
        return self._layout
