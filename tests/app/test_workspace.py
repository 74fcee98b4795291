"""Work that is brought back, and slow work that is given up."""

import asyncio
import threading
from urllib.parse import parse_qsl

import spamtree_engine as st
from spamtree_app.state.jobs import Newest
from spamtree_app.state.studio import Studio
from spamtree_app.state.workspace import Workspace
from spamtree_app.storage import folders


def opened(query="", cookies=()):
    studio = Studio()
    workspace = Workspace(studio, None, dict(parse_qsl(query)), dict(cookies))
    return studio, workspace, asyncio.run(workspace.open())


def saved(studio):
    workspace = Workspace(studio, None, {}, {})
    workspace.save()
    return workspace


def test_the_address_or_the_cookie_brings_back_the_work(studio):
    studio.inputs.take_logs("rain", True)
    studio.design.pinned, studio.step = {"rain": [[15.1, 45.1]]}, "Tree"
    studio.kept = {"A": st.TreeDesign(knots=3)}
    first = saved(studio)
    for again, _, step in (opened(first.address), opened(cookies=[first.cookie.split("=")])):
        assert (again.project(), again.kept, step) == (studio.project(), studio.kept, "Tree")
    assert opened()[0].inputs.sample is not None


def test_a_second_tab_leaves_the_first_ones_work_alone(studio):
    first = saved(studio)
    other, second, _ = opened(cookies=[first.cookie.split("=")])
    other.design.knots = 5
    second.save()
    assert opened(first.address)[0].design.knots is None


def test_damaged_work_is_named_and_kept(studio):
    first = saved(studio)
    [file] = folders.workspaces_folder().iterdir()
    file.write_text('{"format": 1, "dark": false}')
    again, workspace, _ = opened(first.address)
    workspace.save()
    assert "is damaged" in again.status.page.error
    assert again.inputs.sample is not None
    assert file.read_text() == '{"format": 1, "dark": false}'


def test_a_bad_address_is_explained():
    assert "cannot be read" in opened("step=Maps&view={")[0].status.page.error
    assert "cannot be read" in opened('step=Maps&view={"zoom":[1]}')[0].status.page.error
    assert "no run '../uploads'" in opened("run=../uploads&work=../../x")[0].status.page.error


def test_a_file_that_now_leads_outside_is_neither_brought_back_nor_fitted(
    studio, stations, tmp_path
):
    first = saved(studio)
    stations.symlink_to(stations.rename(tmp_path / "elsewhere.csv"))
    assert "outside the data folder" in opened(first.address)[0].inputs.files[0].error
    asyncio.run(studio.fit())
    assert "outside the data folder" in studio.status.page.error


def test_newer_work_cancels_the_older():
    begun, steps = threading.Event(), []

    def endless(report):
        begun.set()
        for step in range(10_000):
            steps.append(step)
            report(0.5)
            threading.Event().wait(0.005)

    async def both():
        worker = Newest()
        older = asyncio.create_task(worker.run(endless))
        await asyncio.to_thread(begun.wait)
        return await worker.run(lambda _: "newer"), await older

    assert asyncio.run(both()) == ("newer", None)
    assert len(steps) < 10_000
