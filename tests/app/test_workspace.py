"""Work that is brought back, and slow work that is given up."""

import asyncio
import threading
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

import spamtree_engine as st
from spamtree_app.state.jobs import Newest
from spamtree_app.state.snapshot import snapshot
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import resolve
from spamtree_app.state.workspace import Workspace
from spamtree_app.storage import folders


def opened(query="", cookies=(), opening=None):
    studio = Studio()
    workspace = Workspace(studio, opening, dict(parse_qsl(query)), dict(cookies))
    step = asyncio.run(workspace.open())
    workspace.keep()
    return studio, workspace, step


def kept(studio):
    workspace = Workspace(studio, None, {}, {})
    workspace.keep()
    return workspace


def trouble(query):
    return opened(query)[1].opening_trouble.error


def test_every_change_is_saved_at_once_and_the_address_or_the_cookie_brings_it_back(studio):
    first = kept(studio)
    studio.model = st.Model()
    for change in (
        lambda: studio.inputs.take_logs("rain", True),
        lambda: studio.design.param.update(pinned={"rain": [[15.1, 45.1]]}),
        lambda: studio.model.priors.param.update(noise_sd=0.1),
        lambda: studio.param.update(kept={"A": st.TreeDesign(knots=3)}, step="Tree"),
        lambda: studio.data.remove(studio.inputs.own[0]),
    ):
        change()
        assert snapshot(opened(first.address)[0]) | {"step": studio.step} == snapshot(studio)
    again, _, step = opened(cookies=[first.cookie.split("=")])
    assert (again.project(), again.kept, step) == (studio.project(), studio.kept, "Tree")
    asyncio.run(again.data.go_back())
    assert again.inputs.names("outcome") == ["heat", "rain"]


def test_neither_a_new_nor_a_duplicated_tab_shares_the_first_ones_work(studio):
    first = kept(studio)
    others = [opened(first.address), opened(cookies=[first.cookie.split("=")])]
    for knots, (other, _, _) in enumerate(others, 5):
        other.design.knots = knots
    studio.design.knots = 4
    addresses = [first.address, *(workspace.address for _, workspace, _ in others)]
    assert [opened(address)[0].design.knots for address in addresses] == [4, 5, 6]


def test_a_file_that_is_away_for_a_reload_comes_back_as_it_was(studio, stations, raster):
    studio.inputs.take_logs("rain", True)
    studio.inputs.assign(studio.inputs.own[0], "heat", "covariate")
    moved = {path.rename(path.with_suffix(".away")): path for path in (stations, raster)}
    without, second, _ = opened(kept(studio).address)
    assert "heat.tif cannot be read" in without.inputs.doubts()
    for away, path in moved.items():
        away.rename(path)
    assert opened(second.address)[0].project() == studio.project()
    for file in without.inputs.own:
        asyncio.run(without.data.read_again(file))
    assert without.project() == studio.project()


@pytest.mark.parametrize("origin", ["e3b0c442", "0123abcd"], ids=["on a sample", "on a file"])
def test_work_of_format_1_opens_whole(data, stations, origin):
    text = (Path(__file__).parents[1] / "formats" / "workspace_1.json").read_text()
    text = text.replace("DATA", data.as_posix()).replace("SAMPLES", folders.SAMPLE_DATA.as_posix())
    folders.workspaces_folder().mkdir(parents=True)
    (folders.workspaces_folder() / f"{origin}-{'a' * 16}.json").write_text(text)
    opening = resolve([str(stations)]) if origin == "0123abcd" else None
    studio, _, step = opened(cookies={f"spamtree_{origin}": "a" * 16}, opening=opening)
    assert (step, studio.status.dark, studio.view.palette) == ("Tree", True, "rain")
    assert (studio.inputs.title, studio.inputs.names("unused")) == (
        "Colorado in spring",
        ["tmin_c"],
    )
    assert (studio.design.knots, studio.kept["A"].knots, studio.inference.seed) == (7, 3, 4)
    asyncio.run(studio.data.open_own())
    assert (studio.project().model.transforms, studio.design.knots) == ({"rain": "log"}, 7)


def test_damaged_work_is_named_and_kept(studio):
    first = kept(studio)
    [file] = folders.workspaces_folder().iterdir()
    file.write_text('{"format": 1, "dark": false}')
    again, workspace, _ = opened(first.address)
    assert "is damaged" in workspace.opening_trouble.error
    assert again.inputs.sample is not None
    assert file.read_text() == '{"format": 1, "dark": false}'


def test_a_bad_address_is_explained(studio):
    work = f"work={kept(studio).cookie.split('=')[1]}"
    assert "cannot be read" in trouble(f"{work}&step=Maps&view={{")
    assert "cannot be read" in trouble(f'{work}&step=Maps&view={{"zoom":[1]}}')
    assert "no run '../uploads'" in trouble("run=../uploads&work=../../x")


def test_a_file_that_now_leads_outside_is_neither_brought_back_nor_fitted(
    studio, stations, tmp_path
):
    first = kept(studio)
    stations.symlink_to(stations.rename(tmp_path / "elsewhere.csv"))
    assert "outside the data folder" in opened(first.address)[0].inputs.files[0].error
    with pytest.raises(st.InputError, match="outside the data folder"):
        asyncio.run(studio.fit())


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
