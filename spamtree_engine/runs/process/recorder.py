"""The recorder turns what a fit reports into progress, traces and checkpoints on disk."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.parameters import Parameter
from spamtree_engine.progress import Progress
from spamtree_engine.runs.store.folder import Folder, Record

_SECONDS_BETWEEN_WRITES = 0.5
_TRACE_POINTS = 1000
_COMPILING = "Compiling, which only the first fit after installing needs"


class Recorder(Monitor):
    """A recorder keeps a run's record up to date, and raises KeyboardInterrupt to stop its fit."""

    def __init__(
        self, folder: Folder, record: Record, on_progress: Callable[[Progress], None] | None
    ) -> None:
        self.folder, self.record, self.on_progress = folder, record, on_progress
        self.parameters: list[Parameter] = []
        self._lock = threading.RLock()
        self._began, self._earlier = time.monotonic() - record.seconds, record.seconds
        self._draws_kept = folder.read_posterior().draws.shape[1] if folder.draws.exists() else 0
        self._work_began: float | None = None
        self._written, self._resumed_at = -np.inf, record.fraction
        self._finished = False
        self._stage, self._compilations, self._compiling_since = record.stage, 0, 0.0
        self._done = self._stage_done = self._stage_work = self._later = 0.0
        self._visits: dict[int, list[Floats]] = defaultdict(list)
        self._superseded: list[int] = []

    def wait(self, reason: str) -> None:
        """The fit is in the queue, and that time does not count."""
        self._stage, self._began = reason, time.monotonic() - self._earlier
        self._write()

    def stand_by(self, reason: str) -> None:
        """The stage is held up for a while. From any thread."""
        with self._lock:
            if self._finished:
                raise KeyboardInterrupt
            stage, self._stage = self._stage, reason
            try:
                self._write()
            finally:
                self._stage = stage

    def plan(self, stage: str, work: float, later: float) -> None:
        with self._lock:
            self._stage = stage
            # Each stage has a density of its own, so its first visit ends the earlier searches.
            self._superseded = [path for path in self._visits if path < 0]
            self._stage_done, self._stage_work, self._later = 0.0, work, later
            if work and self._work_began is None:
                self._work_began = time.monotonic() - self._earlier
            self._write()

    def compiling(self, begins: bool) -> None:
        """Numba begins or ends a compilation, which may be inside another."""
        with self._lock:
            if not self._compilations:
                self._compiling_since = time.monotonic()
            self._compilations += 1 if begins else -1
            if begins and self._compilations == 1:
                self._write(may_stop=False)
            elif not self._compilations and self._work_began is not None:
                self._work_began += time.monotonic() - self._compiling_since

    def advance(self, work: float) -> None:
        with self._lock:
            if self._finished:  # threads still at work when the fit was stopped
                raise KeyboardInterrupt
            self._done += work
            self._stage_done += work
            if time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
                self._write()

    def visit(self, chain: int, values: Floats, log_density: float) -> None:
        with self._lock:
            while self._superseded:
                del self._visits[self._superseded.pop()]
            self._visits[chain].append(np.r_[log_density, values])

    def checkpoint(self, posterior: Posterior) -> None:
        if posterior.draws.shape[1] > self._draws_kept:  # a resumed fit first retraces its steps
            self.folder.write_posterior(posterior)

    def concluding(self, stage: str) -> None:
        """The draws are stored, and a last stage begins."""
        with self._lock:
            self._stage = stage
            self._write()

    def found(
        self, warnings: list[str], suspects: list[Suspect], scores: list[dict[str, Any]]
    ) -> None:
        """The checks have found these, which a fit that is done once more finds again."""
        self.record.notes = list(dict.fromkeys([*warnings, *self.record.notes]))
        self.record.suspects, self.record.leave_one_out = suspects, scores

    def finish(self, status: str, error: str | None = None) -> None:
        with self._lock:
            record, self._finished = self.record, True
            record.status, record.error, record.worker = status, error, None
            self._stage, self._compilations, record.seconds_left = status.capitalize(), 0, None
            if status == "done":
                record.fraction, record.seconds_left = 1.0, 0.0
            self._write(may_stop=False)

    def _estimate(self) -> None:
        # A stage that overruns its plan is expected to go on for a while yet.
        left = max(self._stage_work - self._stage_done, 0.1 * self._stage_done) + self._later
        fraction = min(self._done / (self._done + left), 0.99)
        self.record.fraction = max(self.record.fraction, fraction)
        telling = self._stage_work > 0.05 * self._later  # a small first stage is mostly overhead
        if self._work_began is not None and telling and fraction >= self._resumed_at:
            self.record.seconds_left = (time.monotonic() - self._work_began) * left / self._done

    def _write(self, *, may_stop: bool = True) -> None:
        self.record.stage = _COMPILING if self._compilations else self._stage
        if self._done and not self._finished:
            self._estimate()
        self._written = time.monotonic()
        self.record.seconds = self._written - self._began
        if self._visits and not self.record.error:  # the disk may be full
            self._write_trace()
        self.folder.write_record(self.record)
        if self.on_progress:
            self.on_progress(self.record.progress)
        if may_stop and self.folder.stop_request.exists():
            raise KeyboardInterrupt

    def _write_trace(self) -> None:
        """Write this stage's optimiser paths or chains, thinned."""
        chains = [self._visits[path] for path in sorted(self._visits, key=abs)]
        length = max(map(len, chains))
        stride = 1 + length // _TRACE_POINTS
        steps = np.arange(0, length, stride)
        values = np.full((len(chains), len(steps), 1 + len(self.parameters)), np.nan)
        for row, visits in zip(values, chains, strict=True):
            row[: len(visits[::stride])] = visits[::stride]
        names = ["log_posterior", *(parameter.name for parameter in self.parameters)]
        self.folder.write_trace(names, steps, values * [1, *(p.scale for p in self.parameters)])
