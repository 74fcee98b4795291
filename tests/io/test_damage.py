"""Files that are cut short, and libraries that hang or crash on them."""

import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import psutil
import pytest

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import isolation, limits

# A loop in C that holds the interpreter's lock, as a library's would.
HANG = f"from {isolation.__name__} import watched\nwith watched(): sum(range(10**18))"


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [None, 3])
def test_a_classic_file_that_lacks_its_last_value(read, tmp_path, kind, records):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{kind}") as file:
        file.history = "long " * 99
        file.createDimension("i", records)
        for name, dtype in (("lon", "i2"), ("lat", "i2"), ("v", "f4")):
            file.createVariable(name, dtype, ("i",))[:] = np.arange(1, 4)
            file[name].valid_min = np.int16(0)
    assert read(path)["v"].values.tolist() == [1, 2, 3]
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_a_hang_is_refused_and_holds_up_no_one(monkeypatch):
    isolation.call(os.getpid)
    monkeypatch.setattr(limits, "PATIENCE", 0.2)
    with ThreadPoolExecutor() as threads:
        hung = threads.submit(isolation.call, exec, HANG)
        time.sleep(0.05)
        child = isolation.call(os.getpid)
        with pytest.raises(InputError, match="hung or crashed"):
            hung.result()
    assert isolation.call(os.getpid) == child != os.getpid()
    psutil.Process(child).kill()
    with pytest.raises(re.error):
        isolation.call(re.compile, "(")


def test_a_script_needs_no_guard_and_leaves_no_child_when_it_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(
        f"import os\nfrom {isolation.__name__} import call\n"
        "print(call(os.getpid), flush=True)\nos._exit(0)"
    )
    pid = int(subprocess.check_output([sys.executable, tmp_path / "script.py"]))
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    pytest.fail("the child is still running")
