"""A fit as a job: its folder, its inputs, and the process that fills it."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Literal, Self, cast

import numpy as np
import psutil

from spamtree_engine import atomic
from spamtree_engine import parallel as cluster
from spamtree_engine.data.layer import Layer
from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.runs import cost
from spamtree_engine.runs.description import describe_model, describe_tree, suggestions
from spamtree_engine.runs.process import launching, liveness
from spamtree_engine.runs.process.recorder import Progress, Recorder
from spamtree_engine.runs.store.files import check_vacant, write_text
from spamtree_engine.runs.store.folder import Folder, Record
from spamtree_engine.runs.store.project import Project

Status = Literal["running", "interrupted", "failed", "done"]

_VANISHED = (
    "The fit's process ended without a word: it was killed, it ran out of memory, or the machine"
    " went down."
)
_RESERVE = 2**18  # bytes
_PATIENCE = 1.0  # seconds to wait for a lock, which whoever asks for the status takes for a moment


class Job:
    """The part of `Run` that creates, starts, follows and stops a fit."""

    def __init__(self, folder: str | os.PathLike[str], *, scheduler: str | None = None) -> None:
        # The address is never stored, so no file can make its reader contact another machine.
        self.folder, self.scheduler = Path(folder).absolute(), scheduler
        self._store = Folder(self.folder)
        self._store.read_record()

    @classmethod
    def create(
        cls, project: Project, folder: str | os.PathLike[str], *, scheduler: str | None = None
    ) -> Self:
        """Read and check a project's inputs, and copy them into a new or empty folder."""
        check_vacant(Path(folder))
        cluster.check(scheduler)
        run = cls._create(project.anchored(Path.cwd()), *project.read(), Path(folder))
        run.scheduler = scheduler
        return run

    @classmethod
    def _create(
        cls, project: Project, outcomes: list[Layer], covariates: list[Layer], folder: Path
    ) -> Self:
        dataset, requested = Dataset.build(outcomes, covariates, project.model), project
        transforms = {o.name: o.transform.name for o in dataset.outcomes if o.transform.name}
        project = project.replace(
            tree=project.tree.resolve(dataset.names, dataset.counts.tolist()),
            model=project.model.replace(transforms=transforms),
        )
        cost.check_memory(cost.estimate(dataset, project.tree, project.inference))
        model, tree = describe_model(dataset), describe_tree(project.tree, requested.tree)
        notes = [note for layer in outcomes + covariates for note in layer.notes]
        notes += [*dataset.notes, *suggestions(dataset, outcomes), model, tree]
        record = Record(
            observations=len(dataset.y), notes=list(dict.fromkeys(notes)), model=model, tree=tree
        )
        try:
            check_vacant(folder)
            with atomic.filling(folder, last="run.json") as draft:
                store = Folder(draft)
                write_text(store.project, project.to_toml())
                write_text(store.requested, requested.to_toml())
                store.write_layers(outcomes, covariates)
                store.write_record(record)
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from error
        run = cls(folder)
        run.dataset, run._layers = dataset, (outcomes, covariates)
        return run

    def execute(self, on_progress: Callable[[Progress], None] | None = None) -> None:
        """Fit in this process. Ctrl-C, or `stop`, raises KeyboardInterrupt and keeps the work."""
        with self._claimed():
            self._record_worker(launching.identify(self.folder))
            self._fill(on_progress)

    def resume(self, on_progress: Callable[[Progress], None] | None = None) -> None:
        """Finish a fit in this process, with the draws that it would have had if never stopped.

        A run that is done stays as it is.
        """
        if self.status != "done":
            self.execute(on_progress)

    def start(self) -> None:
        """Fit, or resume, in a separate process, which outlives this one, and return at once."""
        with self._claimed():
            options = {"scheduler": self.scheduler}
            launching.launch("fit", self.folder, self._store.log, options, self._record_worker)

    def stop(self) -> None:
        """Ask the fit to stop. Its draws are kept, and it can be resumed."""
        if worker := self._state().worker:
            with suppress(psutil.Error):
                try:
                    self._store.stop_request.touch()
                finally:
                    if process := launching.launched_process(worker, self.folder):
                        process.terminate()

    def wait(self, timeout: float | None = None) -> Status:
        """Wait until the fit is no longer running, or for `timeout` seconds. Returns the status."""
        deadline = time.monotonic() + (np.inf if timeout is None else timeout)
        while self.status == "running" and time.monotonic() < deadline:
            time.sleep(0.1)
        return self.status

    @property
    def status(self) -> Status:
        return cast(Status, self._state().status)

    @property
    def progress(self) -> Progress:
        return Progress.of(self._state())

    @property
    def error(self) -> str | None:
        """Why the fit failed, or ended without being asked to."""
        return self._state().error

    @property
    def notes(self) -> list[str]:
        """What was assumed, converted or left out."""
        return self._store.read_record().notes

    @property
    def has_results(self) -> bool:
        """Whether there are draws; MCMC has some before it is done."""
        return self._store.draws.exists()

    @property
    def project(self) -> Project:
        """The settings, with the automatic choices filled in."""
        return self._store.read_project()

    @property
    def requested(self) -> Project:
        """The settings as they were given, with the automatic choices left open."""
        return self._store.read_requested()

    @property
    def outcomes(self) -> list[Layer]:
        return list(self._layers[0])

    @property
    def covariates(self) -> list[Layer]:
        return list(self._layers[1])

    @cached_property
    def dataset(self) -> Dataset:
        """The data as the model sees them. Internal: for the package's own front ends."""
        prune = self._store.read_record().format > 1  # format 1 kept collinear covariates
        return Dataset.build(self.outcomes, self.covariates, self.project.model, prune=prune)

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self.status}>"

    @cached_property
    def _layers(self) -> tuple[list[Layer], list[Layer]]:
        return self._store.read_layers()

    def _posterior(self) -> Posterior:
        if not self.has_results:
            advice = {
                "running": "is still running. Wait for it",
                "failed": f"failed: {self.error} Resume it, or fit again",
            }.get(self.status, "was interrupted before it had any. Resume it")
            raise InputError(f"{self.folder} has no results: the fit {advice}.")
        return self._store.read_posterior()

    def _state(self) -> Record:
        """The record, corrected if its worker has vanished."""
        record = self._store.read_record()
        if record.status != "running":
            return record
        if launching.is_at_work(record.worker, self.folder, self._store.lock):
            return record
        if self._store.read_record() != record:  # it has just finished, or been resumed
            return self._state()
        record.status, record.stage = "interrupted", "Interrupted"
        record.error = None if self._store.stop_request.exists() else _VANISHED
        record.worker = record.seconds_left = None
        return record

    @contextmanager
    def _locked(self, patience: float) -> Iterator[None]:
        if not (release := liveness.lock(self._store.lock, patience)):
            raise self._busy()
        try:
            yield
        finally:
            release()

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        """Be the only writer of an unfinished run."""
        with self._locked(_PATIENCE):
            store, record = self._store, self._store.read_record()
            if record.status == "done":
                raise InputError(
                    f"{self.folder} has been started before, and is done. Fit into a new folder."
                )
            if launching.launched_process(record.worker, self.folder):
                raise self._busy()
            store.stop_request.unlink(missing_ok=True)
            for path in (store.record, store.trace, store.draws):
                atomic.sweep(path)
            yield

    def _busy(self) -> InputError:
        worker = self._store.read_record().worker
        who = f"process {worker['pid']} on {worker['host']}" if worker else "another process"
        return InputError(
            f"{self.folder} is being fitted already, by {who}. Wait for it, or stop it first."
        )

    def _record_worker(self, worker: launching.Worker) -> None:
        record = self._store.read_record()
        record.status, record.stage = "running", "Starting"
        record.error = record.seconds_left = None
        record.worker = worker
        self._store.write_record(record)

    def _take_over(self) -> None:
        """Fit in the process that `start` has recorded."""
        with self._locked(30 * _PATIENCE):
            self._fill(None)

    def _fill(self, on_progress: Callable[[Progress], None] | None) -> None:
        store, (status, reason) = self._store, ("interrupted", None)
        recorder = Recorder(store, store.read_record(), on_progress)
        try:
            from spamtree_engine.runs.process import fitting, journal

            store.reserve.write_bytes(os.urandom(_RESERVE))
            fitting.fill(self.dataset, self.project, recorder, self.scheduler)
            status = "done"
        except Exception as error:
            status, reason = "failed", launching.explain(error)
            raise
        finally:
            store.reserve.unlink(missing_ok=True)
            recorder.finish(status, reason)
        journal.discard(store.journal)
