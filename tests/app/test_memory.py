import asyncio
import gc
import weakref

import panel as pn
from bokeh.document import Document

from spamtree_app.state.studio import Studio
from spamtree_app.views.tree import TreeStep


def test_plots_do_not_keep_a_closed_session_alive(stations):
    async def visit():
        studio, document = Studio(step="Tree"), Document()
        await studio.data.open_files([stations])
        layout = TreeStep(studio).__panel__()
        root = layout.get_root(document)
        await asyncio.sleep(0.1)
        while len(asyncio.all_tasks()) > 1:
            await asyncio.sleep(0.1)
        assert root.select_one({"name": "map"}) is not None
        assert root.select_one({"name": "graph"}) is not None
        layout._cleanup(root)  # as Panel does when a session ends
        del pn.state._views[root.ref["id"]]
        return weakref.ref(studio)

    session = asyncio.run(visit())
    gc.collect()
    assert session() is None
