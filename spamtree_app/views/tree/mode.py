"""What the ways of looking at a design have in common."""

from typing import ClassVar

from spamtree_app.state.designer import Designer
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_engine.frontend import Tree


class Mode:
    """A mode is built when it is first chosen. The open one is refreshed for each new tree.

    trouble: why it could not be drawn.
    """

    title: ClassVar[str]

    def __init__(self, designer: Designer) -> None:
        self.designer, self.studio = designer, designer.studio
        self.layout = parts.column(kind="body", **parts.FULL)
        self.trouble = Feedback(self.studio.status, margin=(10, 16, 0, 16))
        self.refresh = parts.Latest(self._update)

    async def draw(self, tree: Tree) -> None:
        raise NotImplementedError

    async def _update(self) -> None:
        if self.designer.tree is not None and self.layout.visible:
            with self.trouble.reporting():
                await self.draw(self.designer.tree)
