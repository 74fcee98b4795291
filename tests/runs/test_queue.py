"""Tickets here are those of a real, idle process that stands for another fit."""

import json
import subprocess
import sys

import psutil
import pytest

import spamtree_engine as st
from spamtree_engine.runs.process import liveness, queueing


class Waiting(Exception):
    pass


@pytest.fixture
def other(tmp_path, monkeypatch):
    """Call it to put a fit ahead in the queue of a machine with four cores."""
    (folder := tmp_path / "queue").mkdir()
    monkeypatch.setenv("SPAMTREE_QUEUE", str(folder))
    monkeypatch.setattr(queueing, "_cores", lambda: [0, 1, 2, 3])
    monkeypatch.setattr(queueing, "_PAUSE", 0.02)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:

        def enter(threads=4, cores=(0, 1, 2, 3), name="0"):
            worker = liveness.identify(process.pid, own_process=True)
            ticket = queueing.Ticket("elsewhere", worker, cores, threads)
            (folder / f"{name}.json").write_text(json.dumps(ticket._asdict()))
            return psutil.Process(process.pid)

        yield enter
        process.kill()


def waits(tmp_path, threads=None, seconds=100):
    def refuse(reason):
        raise Waiting(reason)

    try:
        with queueing.turn(tmp_path, threads, seconds, refuse):
            return False
    except Waiting:
        return True


@pytest.mark.parametrize(
    ("theirs", "mine", "expected"),
    [
        ({}, {}, True),
        ({}, {"seconds": 2}, False),
        ({"threads": 0}, {}, False),
        ({"threads": 2}, {"threads": 2}, False),
        ({"threads": 2}, {"threads": 3}, True),
        ({"cores": [4, 5, 6, 7]}, {}, False),
        ({"name": "9"}, {}, False),
    ],
)
def test_a_fit_waits_only_for_earlier_ones_on_its_cores(other, tmp_path, theirs, mine, expected):
    other(**theirs)
    assert waits(tmp_path, **mine) == expected
    assert len(queueing.tickets()) == 1


def test_nobody_waits_for_a_suspended_fit_or_for_itself(other, tmp_path):
    other().suspend()
    with queueing.turn(tmp_path, None, 100, pytest.fail):
        assert not waits(tmp_path)


def test_a_fit_says_what_it_waits_for_and_begins_when_that_dies(
    other, project, tmp_path, monkeypatch
):
    monkeypatch.setattr(queueing, "SHORT", 0)
    ahead, run, seen = other(), st.Run.create(project, tmp_path / "run"), []
    with pytest.raises(KeyboardInterrupt):
        run.execute(lambda _: run.stop())

    def follow(now):
        if not seen:
            seen.extend([now.stage, run.status, [x.folder for x in queueing.tickets().values()]])
            ahead.kill()

    run.resume(follow)
    assert seen == ["Waiting for the fit in elsewhere", "running", ["elsewhere", str(run.folder)]]
    assert (run.status, list((tmp_path / "queue").iterdir())) == ("done", [])
