"""Kept designs on a plot of cost against quality, and the search for a better one."""

import math
from functools import partial
from typing import Any

import panel_material_ui as pmui

from spamtree_app.plots import style
from spamtree_app.plots.designs import tradeoff_plot
from spamtree_app.publishing.tables import roughly
from spamtree_app.state.designer import Designer
from spamtree_app.state.jobs import Newest
from spamtree_app.state.status import explain
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import number, write
from spamtree_app.views.shared.item_list import Action, Item, ItemList
from spamtree_app.views.shared.live_chart import LiveChart
from spamtree_app.views.tree.mode import Mode
from spamtree_app.views.tree.scorecard import loss
from spamtree_engine import InputError, TreeDesign
from spamtree_engine.frontend import Tree, TreeScore, TreeScorer, search

_KEYS = {"The design in hand": style.CHOSEN, "Kept": style.ACCENT, "Tried": style.MUTED}


class Compare(Mode):
    title = "Compare designs"

    def __init__(self, designer: Designer) -> None:
        super().__init__(designer)
        self._tried: dict[TreeScorer, list[TreeScore]] = {}
        self._bar = parts.progress(visible=False, **parts.WIDE)
        self._dataset: object = None
        self._feedback, self._scoring = Feedback(self.studio.status), Newest()
        self._searching = Newest(lambda done: self._bar.param.update(value=100 * done))
        self._budget = pmui.TextInput(
            label="Time for the fit (s)", size="small", width=160, margin=0
        )
        self._suggest = parts.button("Suggest a design", self._search, sizing_mode=None)
        self._chart, self._verdict = LiveChart(), parts.markup()
        remove = Action("Remove this design", "close", self._remove)
        self._list = ItemList(self._adopt, {"remove": remove})
        keep = parts.button("Keep this design", self._keep, icon="push_pin", sizing_mode=None)
        key = "".join(parts.swatch(*pair) for pair in _KEYS.items())
        self.layout[:] = [
            parts.row(keep, parts.markup(), self._budget, self._suggest, kind="line tools"),
            parts.column(
                self._feedback,
                self._bar,
                parts.markup(f'<p class="hint">{key}</p>'),
                self._chart,
                self._verdict,
                parts.column(self._list, kind="listing", max_height=230),
                kind="stack tools body",
                **parts.FULL,
            ),
        ]
        self.studio.param.watch(self.refresh.request, "kept")
        designer.param.watch(self._scoring.cancel, "tree")
        designer.param.watch(self._searching.cancel, "tree")

    async def draw(self, tree: Tree) -> None:
        if tree.dataset is not self._dataset:  # nothing that is shown holds for these data
            self._dataset = tree.dataset
            self._list.display([])
            self._chart.__panel__().visible = False
            write(self._budget, "")
        scores, items = {}, []
        with self.studio.status.busy("Scoring the designs"):
            if (current := await self.designer.score(self.studio.design, self._scoring)) is None:
                return
            for name, design in self.studio.kept.items():
                try:
                    if (score := await self.designer.score(design, self._scoring)) is None:
                        return
                except InputError as error:
                    items.append(_item(name, design, "does not suit these data", explain(error)))
                else:
                    scores[name] = score
                    figures = f"divergence {loss(score.loss)}, about {roughly(score.cost.seconds)}"
                    items.append(_item(name, design, figures, _described(score.design)))
            tried = self._tried.get(await self.designer.judge(), [])
        self._chart.display(tradeoff_plot(current, scores, tried))
        self._chart.__panel__().visible = True
        self._list.display(items)
        if not self._budget.value:
            write(self._budget, f"{math.ceil(2 * current.cost.seconds)}")
        self._verdict.object = parts.tag("p", self._words(tried))

    def _words(self, tried: list[TreeScore]) -> str:
        """Say what the search found and which design is in hand, as things stand now."""
        studio = self.studio

        def letter(design: TreeDesign) -> str:
            same = (
                k for k, own in studio.kept.items() if studio.suited(own) == studio.suited(design)
            )
            return next(same, "")

        words = []
        if tried and (best := letter(tried[0].design)):
            words.append(f"{best} loses least of the {len(tried)} designs tried within that time.")
        if in_hand := letter(studio.design):
            words.append(f"{in_hand} is in hand.")
        advice = "Keep a design, change the settings, and see where the next one falls."
        return " ".join([*words, "Click a kept design to use it." if studio.kept else advice])

    def _keep(self, _: Any) -> None:
        with self._feedback.reporting():
            self.designer.keep(self.studio.design)

    def _adopt(self, key: str) -> None:
        for name, design in self.studio.kept.items():
            if _key(name, design) == key:
                self.studio.design = design.replace()

    def _remove(self, key: str) -> None:
        kept = self.studio.kept.items()
        self.studio.kept = {name: design for name, design in kept if _key(name, design) != key}

    async def _search(self, _: Any) -> None:
        studio = self.studio
        self._bar.param.update(value=0, visible=True)
        self._suggest.disabled = True
        with self._feedback.working("Searching"):
            judge, start = await self.designer.judge(), studio.suited(studio.design)
            work = partial(
                search,
                judge,
                start,
                studio.inference.replace(),
                self._seconds(),
                scheduler=studio.cluster,
            )
            if tried := await self._searching.run(work):
                self._tried = {judge: tried}
                for design in (studio.design, tried[0].design):
                    self.designer.keep(design)
                studio.design = tried[0].design.replace()
        self._bar.visible = self._suggest.disabled = False

    def _seconds(self) -> float:
        try:
            return number(self._budget.value_input or "") or 0.0
        except ValueError:
            raise InputError("The time for the fit must be a number of seconds.") from None


def _item(name: str, design: TreeDesign, label: str, secondary: str) -> Item:
    return Item(_key(name, design), f"{name}: {label}", secondary, actions=["remove"])


def _key(name: str, design: TreeDesign) -> str:
    """Identify a kept design. Its letter is not enough, since a removed one's is given anew."""
    return f"{name} {design.to_dict()}"


def _described(design: TreeDesign) -> str:
    """Its size, and whatever else is not the default."""
    usual, words = TreeDesign(memory=0), []
    for name, value in design.to_dict().items():
        if name == "pull":
            words.append("pulls " + " : ".join(f"{pull:g}" for pull in value.values()))
        elif name == "pinned" and value:
            words.append(f"{sum(map(len, value.values()))} pinned")
        elif value != getattr(usual, name):
            shown = ", ".join(value) if isinstance(value, list) else str(value).lower()
            words.append(f"{name} {shown}".replace("_", " "))
    return " · ".join(words)
