"""The list of slides, and the buttons that step through them and change them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from spamtree_app.plots.map_view import PANELS, MapView
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.words import worded
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.item_list import Action, Item, ItemList
from spamtree_engine import InputError

# The label, icon and effect of each button on a slide in a list.
_ACTIONS: dict[str, tuple[str, str, Callable[[Presentation, str], None]]] = {
    "earlier": ("Move up", "arrow_upward", partial(Presentation.move, later=False)),
    "later": ("Move down", "arrow_downward", partial(Presentation.move, later=True)),
    "remove": ("Remove this slide", "close", Presentation.remove),
    "restore": ("Restore this slide", "undo", Presentation.restore),
    "delete": ("Delete for good", "delete_forever", Presentation.delete),
}
_PANEL_NAMES = {panel: name for name, panel in PANELS.items()}
SMALL: dict[str, Any] = {"variant": "text", "size": "small", "sizing_mode": None}


class Slides(pn.viewable.Viewer):
    """The slides of the open run, for the sidebar, with a `stepper` for the stage.

    Choosing a slide copies it into `studio.slide`. Changes to that copy reach the slide only when
    the user updates it, so zooming during a talk spoils nothing.
    """

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._view, self._results = studio, studio.slide, studio.results
        self._original: MapView | None = None  # the slide as it was when it was chosen
        self._set_aside: MapView | None = None
        self._feedback = Feedback(studio.status)
        actions = {
            name: Action(label, icon, partial(self._act, change))
            for name, (label, icon, change) in _ACTIONS.items()
        }
        self._talk, self._removed = ItemList(self._choose, actions), ItemList(actions=actions)
        self._bin = parts.fold("Removed slides", self._removed)
        self._hint = parts.markup()
        self._update = parts.button("Update", self._revise, icon="check", variant="contained")
        self._follow_area = parts.button(
            "Use the area chosen under Maps", self._use_area, icon="crop_free", **SMALL
        )
        self._back = parts.button("Back to the unsaved view", self._go_back, icon="undo", **SMALL)
        editing = [
            parts.row(parts.button("Save this view", self._add, icon="add"), self._update),
            self._follow_area,
            self._back,
            self._bin,
        ]
        self._layout = parts.column(
            self._talk, self._hint, self._feedback, *editing * (not studio.read_only)
        )
        self._counter = parts.markup(sizing_mode=None, width=44)
        previous, following = (
            parts.button(
                label, partial(self.step, forward), icon=icon, css_classes=["repeats"], **SMALL
            )
            for label, icon, forward in (
                ("Previous", "chevron_left", False),
                ("Next", "chevron_right", True),
            )
        )
        self.stepper = parts.row(previous, self._counter, following, sizing_mode=None)
        self._view.param.watch(self._list, self._view.names())
        self._results.param.watch(self._list, "presentation")

    def open(self) -> None:
        """Turn to the slides of a run that has just been opened."""
        self._original = self._set_aside = None
        talk = self._presentation
        if talk.slides and not self._view.variable:
            self._view.become(talk.slides[0])
        for slide in talk.slides:  # a view of format 1 does not name its slide
            if self._view == slide.replace(slide="", area="") and not self._has_own_area(slide):
                self._view.become(slide)
        self._list()

    def step(self, forward: bool, *_: Any) -> None:
        """Show the next slide or the previous one. The talk stays at its ends."""
        with self._feedback.reporting():
            self._results.reread()
            talk, current = self._presentation, self._view.slide
            if talk.slides and talk.knows(current):
                self._show(talk.neighbour(current, after=forward) or talk.slides[-int(forward)])
            elif talk.slides:
                self._show(talk.slides[0])

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _presentation(self) -> Presentation:
        return self._results.presentation

    def _has_own_area(self, view: MapView) -> bool:
        return self._presentation.region_of(view) != self._presentation.region

    def _choose(self, identifier: str) -> None:
        with self._feedback.reporting():
            self._results.reread()
            if slide := self._presentation.find(identifier):
                self._show(slide)

    def _show(self, slide: MapView) -> None:
        """Turn to a slide. Unsaved changes are set aside, unless only the zoom has changed."""
        view = self._view
        saved = [self._original, *self._presentation.views]
        if not any(other and other.replace(zoom=view.zoom) == view for other in saved):
            self._set_aside = view.replace()
        self._become(slide)

    def _become(self, slide: MapView) -> None:
        self._original = slide.replace()
        self._view.become(slide)
        self._list()

    def _go_back(self, _: Any) -> None:
        if view := self._set_aside:
            self._set_aside = None
            self._view.become(view)
            self._list()

    def _use_area(self, _: Any) -> None:
        self._view.param.update(area="", zoom=[])

    def _add(self, _: Any) -> None:
        with self._feedback.reporting():
            region = self._presentation.region_of(self._view)
            with self._results.editing() as talk:
                slide = talk.add(self._view, region)
            self._become(slide)

    def _revise(self, _: Any) -> None:
        with self._feedback.reporting():
            region, original = self._presentation.region_of(self._view), self._original
            if original is None:
                return
            with self._results.editing() as talk:
                slide = talk.revise(original, self._view, region)
            self._become(slide)
            if slide.slide != original.slide:
                raise InputError(
                    "Another page has changed that slide, so yours is saved as a new one. Remove"
                    " whichever you do not want."
                )

    def _act(self, change: Callable[[Presentation, str], None], identifier: str) -> None:
        with self._feedback.reporting(), self._results.editing() as talk:
            change(talk, identifier)

    def _list(self, *_: Any) -> None:
        if self._results.report is None:
            return
        talk, view = self._presentation, self._view
        slides, current = talk.slides, talk.find(view.slide)
        if self._original is None or self._original.slide != view.slide or current == view:
            self._original = current and current.replace()
        position = slides.index(current) if current else None
        items = [
            self._item(slide, f"{i + 1}. ", ["earlier", "later"] * (i == position) + ["remove"])
            for i, slide in enumerate(slides)
        ]
        removed = [self._item(x, "", ["restore", "delete"]) for x in talk.views if x not in slides]
        self._talk.display(items)
        self._removed.display(removed)
        self._talk.visible, self._bin.visible = bool(slides), bool(removed)
        number = "–" if position is None else position + 1
        self._update.param.update(
            label=f"Update slide {number}", visible=bool(current) and view != self._original
        )
        self._follow_area.visible = self._has_own_area(view)
        self._back.visible = self._set_aside is not None
        self.stepper.visible = bool(slides)
        self._counter.object = parts.tag("p", f"{number} / {len(slides)}", "hint counter")
        advice = "The arrow keys step through them." if slides else "None yet."
        address = "The page's address reopens the view that is shown."
        self._hint.object = parts.tag("p", f"{advice} {address}", "hint")

    def _item(self, slide: MapView, prefix: str, actions: list[str]) -> Item:
        assert self._results.report is not None
        about = [_PANEL_NAMES[panel] for panel in slide.panels]
        about += ["zoomed in"] * bool(slide.zoom) + ["its own area"] * self._has_own_area(slide)
        return Item(
            key=slide.slide,
            label=prefix + worded(slide, self._results.report.run).title,
            secondary=" · ".join(about),
            actions=actions * (not self._studio.read_only),
            is_current=slide is self._presentation.find(self._view.slide),
        )
