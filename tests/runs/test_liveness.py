"""Telling a live fit from a dead one where clocks jump and disks have no locks."""

import errno
import os
import sys

import psutil
import pytest

from spamtree_engine.runs.process import liveness

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="as Linux keeps time and locks")


def test_a_step_of_the_clock_does_not_end_a_process(monkeypatch):
    worker = liveness.identify(own_process=False)
    booted, created = psutil.boot_time, psutil.Process.create_time
    monkeypatch.setattr(psutil, "boot_time", lambda: booted() + 3600)
    monkeypatch.setattr(psutil.Process, "create_time", lambda self: created(self) + 3600)
    assert liveness.find(worker)
    assert not liveness.find(worker | {"after_boot": worker["after_boot"] - 60})
    assert not liveness.find(worker | {"boot": "an earlier one"})


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_disk_without_locks(tmp_path, monkeypatch, code):
    import fcntl

    flock, path = fcntl.flock, tmp_path / "disk" / "lock"

    def refuse(file, operation):
        number = file if isinstance(file, int) else file.fileno()
        if os.path.realpath(f"/proc/self/fd/{number}").startswith(str(path.parent)):
            raise OSError(code, os.strerror(code))
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    path.parent.mkdir()
    release = liveness.lock(path, 0)
    assert liveness.is_locked(path)
    assert liveness.lock(path, 0) is None
    release()
    assert not liveness.is_locked(path)
