"""The tree that a session is designing, and its scores. It needs no browser."""

import asyncio
from collections.abc import Callable
from functools import partial
from string import ascii_uppercase

import param

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.state.jobs import Newest, OnProgress
from spamtree_app.state.studio import Studio
from spamtree_engine.frontend import Tree, TreeScore, TreeScorer


class Designer(param.Parameterized):
    tree = param.ClassSelector(class_=Tree, default=None)

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self.studio = studio
        self.frame = Frame(located=True)
        self._judge: tuple[object, TreeScorer] | None = None
        self._judging = asyncio.Lock()
        self._scores: dict[tuple[TreeScorer, str], TreeScore] = {}

    async def rebuild(self) -> None:
        """Raises InputError."""
        outcomes, tree = self.studio.inputs.layers("outcome"), await self.studio.tree()
        if self.tree is None or tree.dataset is not self.tree.dataset:
            self.frame = await asyncio.to_thread(Frame.around, outcomes)
        self.tree = tree

    async def judge(self) -> TreeScorer:
        """With the open run's parameters if it is of these data, and otherwise with a guess."""
        async with self._judging:
            dataset, report = await self.studio.dataset(), self.studio.results.report
            run = report.run if report and report.is_usable else None
            if self._judge is None or self._judge[0] != (dataset, run):
                self._judge = (dataset, run), await asyncio.to_thread(TreeScorer.of, dataset, run)
                self._scores = {}
            return self._judge[1]

    async def score(self, design: st.TreeDesign, worker: Newest) -> TreeScore | None:
        """None if the worker is cancelled meanwhile."""
        design, inference = self.studio.suited(design), self.studio.inference.replace()
        judge = await self.judge()
        if (key := (judge, repr((design, inference)))) not in self._scores:
            work: Callable[[OnProgress], TreeScore] = partial(judge.score, design, inference)
            if (score := await worker.run(work)) is None:
                return None
            self._scores[key] = score
        return self._scores[key]

    def keep(self, design: st.TreeDesign) -> str:
        """Set a design aside under the first free letter, unless it is already."""
        kept = self.studio.kept
        free = (letter for letter in ascii_uppercase if kept.get(letter, design) == design)
        name = next((name for name in kept if kept[name] == design), None) or next(free, None)
        if name is None:
            raise st.InputError(f"{len(kept)} designs are kept already. Remove one first.")
        self.studio.kept = dict(sorted((kept | {name: design.replace()}).items()))
        return name
