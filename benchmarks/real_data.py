"""`spamtree fit` and `predict` with default settings on real prediction tasks, beside GPBoost.

    python -m benchmarks.real_data DATA [TASK…]

DATA holds a folder for each data set, with its inputs and a test_NAME.csv of held-out values for
each variable that is scored. Times are of whole processes, with the kernels already compiled.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from benchmarks.scores import score

SPAMTREE = [sys.executable, "-m", "spamtree_app.cli"]


class Task(NamedTuple):
    folder: str
    fit: str
    scored: tuple[str, ...]
    has_peer: bool = False


_CROATIA = "lst_day.tif lst_night.tif stations.csv"
_METALS = "--transform Cd=log --transform Ni=log --transform Zn=log"
TASKS = {
    "jura": Task("jura", f"soil.csv {_METALS}", ("Cd",)),
    "heaton": Task("heaton", "lst.tif", ("lst",), has_peer=True),
    "croatia": Task("croatia", _CROATIA, ("air_temperature", "lst_day")),
    "croatia_elevation": Task(
        "croatia", f"{_CROATIA} --covariate elevation.tif", ("air_temperature", "lst_day")
    ),
}


def measure(*command: object, folder: Path | None = None) -> tuple[float, float]:
    """Run a command. Returns its seconds and its peak memory in GB, sampled ten times a second."""
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen([str(word) for word in command], cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.1)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read().decode())
    return time.perf_counter() - began, peak / 1e9


def scores(predicted: Path, test: Path, name: str) -> dict[str, float]:
    table = pd.read_csv(predicted).rename(columns=lambda column: column.removeprefix(f"{name}_"))
    return score(table, pd.read_csv(test)[name].to_numpy())


def run_task(task: Task, data: Path, scratch: Path) -> list[dict[str, object]]:
    folder, run, out = data / task.folder, scratch / "run", scratch / "predicted.csv"
    fit = measure(*SPAMTREE, "fit", *task.fit.split(), "--out", run, folder=folder)
    rows: list[dict[str, object]] = []
    for name in task.scored:
        test = folder / f"test_{name}.csv"
        predict = measure(*SPAMTREE, "predict", run, "--at", test, "--out", out)
        seconds = fit[0] + predict[0]
        cost = {"fit_seconds": fit[0], "seconds": seconds, "peak_gb": max(fit[1], predict[1])}
        rows.append({"variable": name, "by": "spamtree", **scores(out, test, name), **cost})
        if task.has_peer:
            peer = measure(sys.executable, "-m", "benchmarks.peer", folder / task.fit, test, out)
            rows[-1]["times_faster"] = peer[0] / seconds
            cost = {"seconds": peer[0], "peak_gb": peer[1]}
            rows.append({"variable": name, "by": "gpboost", **scores(out, test, name), **cost})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", help=f"any of {', '.join(TASKS)}; by default all")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    options = parser.parse_args()
    rows = []
    for number, name in enumerate(["jura", *(options.tasks or TASKS)]):
        print(name if number else "compiling", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            kept = options.keep.absolute() / name if options.keep and number else Path(scratch)
            found = run_task(TASKS[name], options.data.absolute(), kept)
        rows += [{"task": name, **row} for row in found if number]
    print(pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main()
