"""What Windows does differently, brought about here."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import spamtree_engine as st
from spamtree_engine import atomic
from spamtree_engine.runs.process import queueing


def test_a_fit_bears_files_that_are_in_use_for_a_moment(project, tmp_path, monkeypatch):
    calls = Counter()

    def refusing_every_other(action):
        def act(path, *arguments, **options):
            if path.suffix == ".json":
                calls[action] += 1
                if calls[action] % 2:
                    raise PermissionError(13, "The file is being used by another process")
            return action(path, *arguments, **options)

        return act

    monkeypatch.setattr(atomic, "_PAUSE", 0)
    with monkeypatch.context() as patch:
        for name in ("replace", "read_bytes", "unlink"):
            patch.setattr(Path, name, refusing_every_other(getattr(Path, name)))
        run = st.Run.create(project, tmp_path / "run")
        run.execute()
        assert run.status == "done"
    assert len(calls) == 3
    assert queueing.tickets() == {}


def test_a_lasting_refusal_is_raised(monkeypatch):
    def refuse():
        raise PermissionError

    monkeypatch.setattr(atomic, "_PAUSE", 0)
    with pytest.raises(PermissionError):
        atomic.patiently(refuse)


def test_names_that_the_output_cannot_encode_are_spelled_out(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,δ18O\n0,0,1.5\n1,0,2.5\n0,1,4.5\n", "utf-8")
    printed = subprocess.check_output(
        [sys.executable, "-m", "spamtree_app.cli", "inspect", tmp_path / "a.csv"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert rb"\u03b418O" in printed
