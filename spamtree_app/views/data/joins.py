"""Layers that share a name: saying so, and asking whether they are one variable."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn

from spamtree_app.state.files import source_of
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_engine.frontend import Join


class JoinQuestions(pn.viewable.Viewer):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._feedback = studio, Feedback(studio.status)
        self._layout = parts.column(visible=False)
        self._refresh = parts.Latest(self._ask)
        studio.inputs.param.watch(self._refresh.request, ["sample", "own", "reassigned"])
        self._refresh.request()

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _ask(self) -> None:
        cards = []
        with self._feedback.reporting():
            cards = [
                self._card(join) for join in await asyncio.to_thread(self._studio.inputs.joins)
            ]
        self._layout.param.update(
            objects=[*cards, self._feedback.__panel__()],
            visible=bool(cards or self._feedback.error),
        )

    def _card(self, join: Join) -> pn.Column:
        inputs = self._studio.inputs
        files = ", ".join(dict.fromkeys(Path(source_of(x).path).name for x in join.layers))
        apart = parts.button("Keep them apart", partial(self._separate, join), size="small")
        if not inputs.is_in_doubt(join):
            words = f"The {len(join.layers)} layers named '{join.name}' ({files}) are one variable."
            return parts.column(parts.hint(words), apart, kind="stack card")
        question = f"{files} each have '{join.name}'. Is it one variable? {' '.join(join.doubts)}"
        one = parts.button("One variable", lambda _: inputs.confirm(join), size="small")
        one.label = "One variable" if inputs.has_one_role(join) else "One covariate"
        answers = parts.row(apart, one)
        return parts.column(
            parts.markup(parts.notice(question, "warning")), answers, kind="stack card"
        )

    async def _separate(self, join: Join, _: Any) -> None:
        with self._feedback.working("Reading"):
            await self._studio.data.keep_apart(join)
