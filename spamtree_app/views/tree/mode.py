"""What the ways of looking at a design have in common."""

from typing import ClassVar

from spamtree_app.state.designer import Designer
from spamtree_app.views.shared import parts
from spamtree_engine.frontend import Tree


class Mode:
    """Built when it is first chosen. The step asks the open one to refresh for each new tree."""

    title: ClassVar[str]

    def __init__(self, designer: Designer) -> None:
        self.designer, self.studio = designer, designer.studio
        self.layout = parts.column(kind="body", **parts.FULL)
        self.refresh = parts.Latest(self._update)

    async def draw(self, tree: Tree) -> None:
        raise NotImplementedError

    async def _update(self) -> None:
        if self.designer.tree is not None and self.layout.visible:
            with self.studio.status.reporting():
                await self.draw(self.designer.tree)
