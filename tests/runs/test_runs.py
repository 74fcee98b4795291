import errno
import json
import shutil
import time

import filelock
import numpy as np
import psutil
import pytest

import spamtree_engine as st
from spamtree_engine.inference import methods
from spamtree_engine.runs.store.folder import Folder

ENDLESS = st.Inference(method="collapsed", draws=10**6, chains=2)
AT = st.Places(np.array([0.3, 0.6]), np.array([0.5, 0.1]), None)


@pytest.fixture
def sampling(project, tmp_path):
    """A run whose worker has saved its first draws."""
    run = st.Run.create(project.replace(inference=ENDLESS), tmp_path / "run")
    run.start()
    while not run.has_results:
        assert run.status == "running", run.error
        time.sleep(0.1)
    yield run
    run.stop()


def test_a_separate_process_gives_the_same_run_as_this_one(project, tmp_path):
    run = st.Run.create(project, tmp_path / "run")
    run.start()
    assert st.Run(run.folder).status == "running"
    assert run.wait() == "done"
    assert run.progress.fraction == 1
    assert run.draws.identical(st.fit(project.outcomes).draws)
    assert run.project.tree.levels == 1
    with pytest.raises(st.InputError, match="started before"):
        run.execute()


def test_a_run_can_be_watched_and_stopped_and_keeps_its_draws(sampling):
    watcher = st.Run(sampling.folder)
    assert watcher.progress.stage == "Sampling"
    assert watcher.progress.seconds_left > 0
    watcher.stop()
    assert sampling.wait(60) == "interrupted"
    assert sampling.trace().sizes["chain"] == 2
    assert sampling.summary()["max_rhat"] > 0.9
    assert np.isfinite(sampling.predict(AT).to_array()).all()


def test_a_killed_worker_is_noticed(sampling):
    psutil.Process(json.loads((sampling.folder / "run.json").read_text())["worker"]["pid"]).kill()
    assert sampling.wait(10) == "interrupted"
    assert "killed" in sampling.summary()["error"]


def test_a_run_has_one_writer_and_a_copy_of_it_is_no_part_of_that(sampling, tmp_path):
    for begin in (sampling.resume, sampling.start):
        with pytest.raises(st.InputError, match="being fitted already, by process"):
            begin()
    (tmp_path / "copy").mkdir()
    for name in ("run.json", "lock"):
        shutil.copy(sampling.folder / name, tmp_path / "copy")
    copy = st.Run(tmp_path / "copy")
    copy.stop()
    assert (copy.status, sampling.wait(0.5)) == ("interrupted", "running")


def test_a_worker_ends_when_its_folder_is_taken_away(project, tmp_path):
    run = st.Run.create(project.replace(inference=ENDLESS), tmp_path / "run")
    run.start()
    worker = psutil.Process(json.loads((run.folder / "run.json").read_text())["worker"]["pid"])
    while run.progress.stage == "Starting":
        time.sleep(0.1)
    moved = st.Run(run.folder.rename(tmp_path / "moved"))
    worker.wait(120)
    assert moved.status == "interrupted"
    assert not run.folder.exists()


def test_stop_ends_a_fit_in_this_process_too(project, tmp_path):
    run = st.Run.create(project.replace(inference=ENDLESS), tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        run.execute(lambda progress: progress.stage == "Sampling" and run.stop())
    assert (run.status, run.error) == ("interrupted", None)


def test_a_fit_on_another_machine_is_told_by_its_lock(project, tmp_path):
    run = st.Run.create(project, tmp_path / "run")
    record, worker = run.folder / "run.json", {"host": "far", "pid": 1, "own_process": True}
    changes = {"status": "running", "worker": worker}
    record.write_text(json.dumps(json.loads(record.read_text()) | changes))
    with filelock.FileLock(run.folder / "lock"):
        assert run.status == "running"
        with pytest.raises(st.InputError, match="by process 1 on far"):
            run.resume()
    assert run.status == "interrupted"


@pytest.mark.parametrize("exists", [False, True])
def test_a_run_appears_whole_or_not_at_all(project, tmp_path, monkeypatch, exists):
    folder, seen = tmp_path / "run", []
    if exists:
        folder.mkdir()

    def full(*arguments):
        seen.extend(folder.glob("[!.]*"))
        raise OSError(errno.ENOSPC, "No space left")

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write_record", full)
        with pytest.raises(st.InputError, match="No space left"):
            st.Run.create(project, folder)
    assert (seen, folder.exists()) == ([], exists)
    assert st.Run.create(project, folder).status == "interrupted"


def test_a_failure_is_recorded_with_its_reason(project, tmp_path, monkeypatch):
    def broken(*arguments):
        raise ZeroDivisionError("no luck")

    monkeypatch.setitem(methods._METHODS, "quick", broken)
    run = st.Run.create(project, tmp_path / "run")
    with pytest.raises(ZeroDivisionError):
        run.execute()
    assert (run.status, run.error) == ("failed", "ZeroDivisionError: no luck")
    with pytest.raises(st.InputError, match=r"has no results.*no luck"):
        run.predict(AT)


def test_a_run_works_after_it_is_moved_and_its_inputs_are_gone(project, tmp_path):
    expected = st.fit(project.outcomes, out=tmp_path / "run").predict(AT)
    shutil.rmtree(tmp_path / "data")
    assert st.Run((tmp_path / "run").rename(tmp_path / "moved")).predict(AT).identical(expected)


def test_a_run_that_has_lost_its_draws_says_so_and_resumes(project, tmp_path):
    run = st.Run.create(project, tmp_path / "run")
    run.execute()
    draws = run.draws
    (run.folder / "draws.npz").unlink()
    with pytest.raises(st.InputError, match=r"draws\.npz is missing\. Resume it"):
        run.grid()
    assert run.status == "interrupted"
    run.resume()
    assert (run.status, run.error, run.draws.identical(draws)) == ("done", None, True)


def test_a_folder_that_holds_something_is_left_alone(project, tmp_path):
    before = sorted((tmp_path / "data").iterdir())
    with pytest.raises(st.InputError, match="already holds something"):
        st.Run.create(project, tmp_path / "data")
    assert sorted((tmp_path / "data").iterdir()) == before
    with pytest.raises(st.InputError, match="is not a run"):
        st.Run(tmp_path / "data")


def test_a_newer_run_is_refused(project, tmp_path):
    record = st.Run.create(project, tmp_path / "run").folder / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 99, "new": 1}))
    with pytest.raises(st.InputError, match=r"format 99.*Upgrade"):
        st.Run(record.parent)


def test_a_layer_named_twice_counts_once(project):
    outcomes, _ = project.replace(outcomes=project.outcomes * 2).read()
    assert [layer.name for layer in outcomes] == ["heat", "rain"]


def test_a_project_file_keeps_every_setting_and_moves_with_its_data(project, tmp_path):
    project = project.replace(
        tree=st.TreeDesign.preset("depth_one", pull={'a "b".c': 3.5}),
        model=st.Model(transforms={"rain": "log"}, priors=st.Priors(noise_sd=0.1)),
        inference=ENDLESS,
    )
    project.save(tmp_path / "data" / "project.toml")
    assert st.Project.open(tmp_path / "data" / "project.toml") == project
    moved = (tmp_path / "data").rename(tmp_path / "moved")
    assert len(st.Project.open(moved / "project.toml").read()[0]) == 2


def test_a_project_file_may_start_from_a_preset(tmp_path):
    (tmp_path / "p.toml").write_text('[tree]\npreset = "low_rank"\nknots = 49', encoding="utf-16")
    assert st.Project.open(tmp_path / "p.toml").tree == st.TreeDesign.preset("low_rank", knots=49)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 99", "format 99"),
        ("[tree", "not valid TOML"),
        ("[tree]\nlevel = 3", "Did you mean 'levels'"),
        ("tree = 3", "needs a table"),
        ('outcomes = ["a.tif"]', "needs a table"),
        ('[inference]\nmethod = "best"', "one of: quick, collapsed, gibbs"),
        ("[model.priors]\nnoise_sd = -1", "'noise_sd' cannot be -1"),
    ],
)
def test_a_bad_project_file_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(st.InputError, match=rf"p\.toml: .*{message}"):
        st.Project.open(tmp_path / "p.toml")
