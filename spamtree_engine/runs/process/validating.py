"""Validating runs, in this process or in a separate one, and keeping what was found.

`python -m spamtree_engine.runs.process.validating FOLDER` is that process. It reads its
settings as one line of JSON, and writes such a line for each step of progress.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from spamtree_engine.errors import InputError
from spamtree_engine.parallel import site_at
from spamtree_engine.runs.process.job import Job, launch
from spamtree_engine.runs.process.recorder import Progress
from spamtree_engine.runs.store.files import check_format, read_arrays, write_arrays
from spamtree_engine.validation import trial
from spamtree_engine.validation.candidates import THIS_RUN, Candidate, Parameters
from spamtree_engine.validation.holdout import HoldOut
from spamtree_engine.validation.result import Validation

FORMAT = 1

OnProgress = Callable[[Progress], None]

_TEXT = ("variable", "model")


def validate(
    runs: Sequence[Job],
    hold_out: HoldOut,
    on_progress: OnProgress | None,
    *,
    refit: bool,
    compare: bool,
    labels: Sequence[str] = (),
) -> Validation:
    """Of the first run, beside any others. labels: of those; by default their folders' names."""
    runs = list({run.folder.resolve(): run for run in runs}.values())
    labels = labels or [run.folder.name for run in runs[1:]]
    if len({THIS_RUN, *labels}) < len(runs):
        labels = [str(run.folder) for run in runs[1:]]
    candidates = [
        _candidate(run, label, refit=refit)
        for run, label in zip(runs, [THIS_RUN, *labels], strict=True)
    ]
    frame, report = runs[0].dataset.frame, _reporter(on_progress)
    with site_at(runs[0].scheduler) as site:
        return trial.validate(
            candidates, hold_out, frame, compare=compare, report=report, site=site
        )


def _candidate(run: Job, label: str, *, refit: bool) -> Candidate:
    """A refit starts from the settings as given, since those chosen have seen all the data."""
    posterior, project = run._posterior(), run._store.read_requested()
    model, parameters = project.model, None
    if not refit:
        model = run.project.model
        parameters = Parameters(posterior, run.dataset.stretched, run.dataset.lenders)
    return Candidate(
        label, run.outcomes, run.covariates, model, project.tree, project.inference, parameters
    )


def _reporter(on_progress: OnProgress | None) -> trial.Report:
    """Passes on each new stage and each further hundredth, from any thread."""
    began, lock, last = time.monotonic(), threading.Lock(), Progress("", 0.0, 0.0, None)

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        with lock:
            if on_progress and (stage != last.stage or fraction >= last.fraction + 0.01):
                seconds, fraction = time.monotonic() - began, max(fraction, last.fraction)
                left = seconds * (1 - fraction) / fraction if fraction > 0.1 else None
                on_progress(last := Progress(stage, fraction, seconds, left))

    return report


def keep(validation: Validation, path: Path) -> Validation:
    """Store a validation. Where the folder is read-only, a note says so instead."""
    try:
        write(validation, path)
    except OSError as error:
        note = f"This validation is not stored with the run ({error.strerror})."
        return replace(validation, notes=[*validation.notes, note])
    return validation


def write(validation: Validation, path: Path) -> None:
    points = validation.points
    arrays, labels = {str(name): points[name].to_numpy() for name in points}, {}
    for name in _TEXT:
        arrays[name], found = pd.factorize(points[name])
        labels[name] = list(found)
    header = {
        name: getattr(validation, name) for name in ("refit", "description", "units", "notes")
    }
    header |= {"format": FORMAT, "hold_out": validation.hold_out.to_dict(), "labels": labels}
    write_arrays(path, header, arrays)


def read(path: Path) -> Validation:
    header, arrays = read_arrays(path)
    try:
        check_format(header.pop("format"), FORMAT)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    texts = {name: pd.Index(found)[arrays[name]] for name, found in header.pop("labels").items()}
    hold_out = HoldOut.from_dict(header.pop("hold_out"))
    return Validation(hold_out=hold_out, points=pd.DataFrame(arrays | texts), **header)


class Apart:
    """A validation in a process of its own, which stores its result with the run."""

    def __init__(
        self,
        runs: Sequence[Path],
        hold_out: HoldOut,
        *,
        refit: bool,
        compare: bool,
        labels: Sequence[str] = (),
        scheduler: str | None = None,
    ) -> None:
        self._runs, self._stopped = runs, False
        self._request = {
            "hold_out": hold_out.to_dict(),
            "refit": refit,
            "compare": compare,
            "labels": list(labels),
            "scheduler": scheduler,
        }
        self._process: subprocess.Popen[bytes] | None = None

    def execute(self, on_progress: OnProgress) -> bool:
        """Start it and wait for it. False if it was stopped."""
        with (
            tempfile.TemporaryFile() as log,
            launch("validating", *self._runs, stdout=subprocess.PIPE, stderr=log) as process,
        ):
            self._process = process
            assert process.stdin is not None
            assert process.stdout is not None
            try:
                if not self._stopped:
                    process.stdin.write(json.dumps(self._request).encode())
                process.stdin.close()
                for message in map(json.loads, process.stdout):
                    if "error" in message:
                        raise InputError(message["error"])
                    on_progress(Progress(**message))
            except BaseException:
                process.kill()
                raise
            if process.wait() and not self._stopped:
                log.seek(0)
                last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise RuntimeError(last or "the validation's process was ended from outside")
        return not process.returncode

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()


def _main() -> None:
    request = json.load(sys.stdin)
    hold_out, scheduler = HoldOut.from_dict(request.pop("hold_out")), request.pop("scheduler")
    runs = [Job(folder, scheduler=scheduler) for folder in sys.argv[1:]]

    def send(message: object) -> None:
        print(json.dumps(message), flush=True)

    try:
        found = validate(runs, hold_out, lambda now: send(now._asdict()), **request)
        write(found, runs[0]._store.validation)
    except InputError as error:
        send({"error": str(error)})


if __name__ == "__main__":
    _main()
