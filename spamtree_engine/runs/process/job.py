"""A job starts, follows and stops the one process that fills a run folder."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil

from spamtree_engine import atomic
from spamtree_engine.data.layer import Layer
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.progress import OnProgress
from spamtree_engine.runs.process import launching, liveness
from spamtree_engine.runs.process.recorder import Recorder
from spamtree_engine.runs.store.folder import Folder, Record

_Data = Callable[[], tuple[Dataset, Sequence[Layer]]]  # reads a data set and its outcomes

_VANISHED = (
    "The fit's process ended without a word: it was killed, it ran out of memory, or the machine"
    " went down."
)
_RESERVE = 2**18  # bytes
_PATIENCE = 1.0  # seconds to wait for a lock, which whoever asks for the status takes for a moment


@dataclass(frozen=True)
class FitJob:
    """A job is the fit of one run. Its state is in the folder, so any process can follow it."""

    store: Folder

    def execute(self, data: _Data, scheduler: str | None, on_progress: OnProgress | None) -> None:
        """Fit in this process. data: reads the run's, once the folder is this process's."""
        with self._claimed():
            self._record_worker(launching.identify(self.store.path))
            self._fill(data, scheduler, on_progress)

    def start(self, scheduler: str | None) -> None:
        """Fit in a process that outlives this one, and return at once."""
        store, options = self.store, {"scheduler": scheduler}
        with self._claimed():
            launching.launch("fit", store.path, store.log, options, self._record_worker)

    def take_over(self, scheduler: str | None) -> None:
        """Do the work, in the process that `start` has recorded."""

        def data() -> tuple[Dataset, Sequence[Layer]]:
            outcomes, covariates = self.store.read_layers()
            spec = self.store.read_spec(lambda: (outcomes, covariates))
            return self.store.read_dataset(spec, outcomes, covariates), outcomes

        with self._locked(30 * _PATIENCE):
            self._fill(data, scheduler, None)

    def stop(self) -> None:
        """Ask the fit to stop, and signal its process if that exists for nothing else."""
        if worker := self.state().worker:
            with suppress(psutil.Error):
                try:
                    self.store.stop_request.touch()
                finally:
                    if process := launching.launched_process(worker, self.store.path):
                        process.terminate()

    def state(self) -> Record:
        """Return the record, corrected if its worker has vanished."""
        store, record = self.store, self.store.read_record()
        if record.status != "running" or launching.is_at_work(
            record.worker, store.path, store.lock
        ):
            return record
        if store.read_record() != record:  # it has just finished, or been resumed
            return self.state()
        record.status, record.stage = "interrupted", "Interrupted"
        record.error = None if store.stop_request.exists() else _VANISHED
        record.worker = record.seconds_left = None
        return record

    @contextmanager
    def _locked(self, patience: float) -> Iterator[None]:
        if not (release := liveness.lock(self.store.lock, patience)):
            raise self._busy()
        try:
            yield
        finally:
            release()

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        """Be the only writer of an unfinished run."""
        with self._locked(_PATIENCE):
            store, record = self.store, self.store.read_record()
            if record.status == "done":
                raise InputError(
                    f"{store.path} has been started before, and is done. Fit into a new folder."
                )
            if launching.launched_process(record.worker, store.path):
                raise self._busy()
            store.stop_request.unlink(missing_ok=True)
            for path in (store.record, store.trace, store.draws):
                atomic.sweep(path)
            yield

    def _busy(self) -> InputError:
        worker = self.store.read_record().worker
        who = f"process {worker['pid']} on {worker['host']}" if worker else "another process"
        return InputError(
            f"{self.store.path} is being fitted already, by {who}. Wait for it, or stop it first."
        )

    def _record_worker(self, worker: launching.Worker) -> None:
        record = self.store.read_record()
        record.status, record.stage, record.worker = "running", "Starting", worker
        record.error = record.seconds_left = None
        self.store.write_record(record)

    def _fill(self, data: _Data, scheduler: str | None, on_progress: OnProgress | None) -> None:
        store, (status, reason) = self.store, ("interrupted", None)
        recorder = Recorder(store, store.read_record(), on_progress)
        try:
            from spamtree_engine.runs.process import fitting, journal

            store.reserve.write_bytes(os.urandom(_RESERVE))
            fitting.fill(*data(), store.read_project(), recorder, scheduler)
            status = "done"
        except Exception as error:
            status, reason = "failed", launching.explain(error)
            raise
        finally:
            store.reserve.unlink(missing_ok=True)
            recorder.finish(status, reason)
        journal.discard(store.journal)
