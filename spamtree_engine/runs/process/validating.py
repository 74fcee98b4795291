"""Validating runs, and keeping what was found."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from spamtree_engine.errors import InputError
from spamtree_engine.parallel import site_at
from spamtree_engine.runs.process.job import Job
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
