"""What a browser may open and upload."""

import asyncio
import os
import time

import pytest

import spamtree_engine as st
from spamtree_app.state.studio import Studio
from spamtree_app.storage import folders, uploads
from spamtree_app.storage.uploads import Upload


@pytest.fixture
def elsewhere(tmp_path, stations):
    return stations.rename(tmp_path / "elsewhere.csv")


def test_only_the_data_folder_is_open(data, elsewhere, raster):
    (data / "link.csv").symlink_to(elsewhere)
    (data / ".hidden").touch()
    (data / "more").mkdir()
    assert folders.listing(data) == [data / "more", raster]
    for path in (elsewhere, data / "link.csv", data / ".." / "elsewhere.csv"):
        studio = Studio()
        with pytest.raises(st.InputError, match="outside the data folder"):
            asyncio.run(studio.data.open_files([path]))
        assert studio.inputs.files == []


def test_a_project_cannot_reach_outside_the_data_folder(data, elsewhere):
    st.Project(outcomes=[st.Source(path=str(elsewhere))]).save(data / "project.toml")
    studio = Studio()
    with pytest.raises(st.InputError, match=r"elsewhere\.csv, which is outside the data folder"):
        asyncio.run(studio.data.open_files([data / "project.toml"]))


def test_an_upload_is_joined_from_chunks_in_a_folder_of_its_own():
    upload = Upload()
    for name, chunk in [("dem.asc", b"ab"), ("dem.asc", b"cd"), ("dem.prj", b""), ("a/b.csv", b"")]:
        upload.append(name, chunk)
    table, grid = upload.files()
    assert (table.name, grid.read_bytes()) == ("b.csv", b"abcd")
    assert table.parent.parent == folders.uploads_folder()
    with pytest.raises(st.InputError, match="cannot be a file's name"):
        upload.append("..", b"")
    upload.discard()
    assert not grid.exists()


def test_uploads_cannot_be_listed(stations):
    Upload().append("theirs.csv", b"")
    with pytest.raises(st.InputError, match="Only the data folder"):
        folders.listing(folders.uploads_folder())


def test_an_upload_past_the_limit_is_refused_whatever_it_declared(monkeypatch):
    monkeypatch.setenv("SPAMTREE_UPLOAD_GB", "1e-6")
    upload = Upload()
    with pytest.raises(st.InputError, match="has 2 GB, and the limit is 1e-06 GB"):
        upload.make_room(2_000_000_000)
    upload.append("a.csv", bytes(600))
    with pytest.raises(st.InputError, match="the limit is"):
        upload.append("b.csv", bytes(600))
    assert [path.name for path in upload.files()] == ["a.csv"]


def test_only_uploads_that_are_long_out_of_use_are_removed():
    unused, reopened, recent = files = [uploaded(days) for days in (31, 31, 29)]
    uploads.keep(reopened)
    uploads.tidy()
    assert [path for path in files if path.exists()] == [reopened, recent]
    assert not unused.parent.exists()


def uploaded(days_ago):
    upload = Upload()
    upload.append("a.csv", b"")
    [path] = upload.files()
    os.utime(path.parent, (time.time() - days_ago * 86400,) * 2)
    return path
