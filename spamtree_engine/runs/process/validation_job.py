"""A validation can have a process of its own, whose state is in the run folder."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import psutil

from spamtree_engine import atomic
from spamtree_engine.errors import InputError
from spamtree_engine.io import confined
from spamtree_engine.progress import Progress
from spamtree_engine.runs.process import launching, liveness
from spamtree_engine.runs.run import Run
from spamtree_engine.runs.store.files import write_json
from spamtree_engine.runs.store.folder import Folder
from spamtree_engine.validation.holdout import HoldOut

_PATIENCE = 1.0  # seconds to wait for the lock, which a reader of the state takes for a moment
_VANISHED = "The validation's process was killed, or ran out of memory. Start it again."


@dataclass(frozen=True)
class ValidationState:
    """The state says what a validation was asked to do, and how far it has come.

    against: the folders of the other runs, by their labels in the result.
    """

    hold_out: HoldOut
    refit: bool
    compare: bool | str
    against: dict[str, str]
    above: dict[str, float] = field(default_factory=dict)
    status: Literal["running", "stopped", "failed", "done"] = "running"
    progress: Progress = Progress("Starting", 0.0, 0.0, None)  # noqa: RUF009 (a tuple)
    error: str | None = None
    worker: launching.Worker | None = None

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"hold_out": self.hold_out.to_dict()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        parsed: dict[str, Any] = {"hold_out": HoldOut.from_dict(values["hold_out"])}
        parsed["progress"] = Progress(*values["progress"])
        return cls(**values | parsed)


class ValidationJob:
    """A job is one run's background validation. When done, `Run.validation` has its result."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = Path(folder).absolute()
        self._record, self._lock, self._stop_request = (
            folder / f"validation.{suffix}" for suffix in ("json", "lock", "stop")
        )

    def start(
        self,
        hold_out: HoldOut,
        *,
        refit: bool = True,
        compare: bool | str = False,
        against: Mapping[str, Path] | None = None,
        above: Mapping[str, float] | None = None,
        scheduler: str | None = None,
    ) -> None:
        """Begin `Run.validate` in a process that outlives this one, and return at once."""
        others = {label: str(Path(path).absolute()) for label, path in (against or {}).items()}
        state = ValidationState(hold_out, refit, compare, others, dict(above or {}))

        def record(worker: launching.Worker) -> None:
            self._write(replace(state, worker=worker))

        try:
            with self._locked(_PATIENCE):
                last = self._read()
                if last and launching.launched_process(last.worker, self.folder):
                    raise self._busy()
                self._stop_request.unlink(missing_ok=True)
                atomic.sweep(self._record)
                log = Folder(self.folder).log
                launching.launch("validate", self.folder, log, {"scheduler": scheduler}, record)
        except OSError as error:
            raise InputError(
                f"The run's folder cannot be written ({error.strerror}), so it cannot keep a"
                " validation. Validate a copy of the run."
            ) from error

    def state(self) -> ValidationState | None:
        """Return the state of the validation that was last started, or None if there is none."""
        state = self._read()
        if state is None or state.status != "running":
            return state
        if launching.is_at_work(state.worker, self.folder, self._lock):
            return state
        if self._read() != state:  # it has just finished
            return self.state()
        if self._stop_request.exists():
            return replace(state, status="stopped", worker=None)
        return replace(state, status="failed", error=_VANISHED, worker=None)

    def stop(self) -> None:
        """End the validation if it is running. The result of an earlier one stays."""
        if (state := self.state()) and state.status == "running":
            self._stop_request.touch()  # all that reaches a process on another machine
            if process := launching.launched_process(state.worker, self.folder):
                with suppress(psutil.Error):
                    process.kill()
                    process.wait(5 * _PATIENCE)

    def take_over(self, scheduler: str | None) -> None:
        """Do the work, in the process that `start` has recorded."""
        from spamtree_engine.runs.store import validation
        from spamtree_engine.validation.cross_validation import validate

        state: ValidationState

        def follow(now: Progress) -> None:
            nonlocal state
            if self._stop_request.exists():
                raise KeyboardInterrupt
            self._write(state := replace(state, progress=now))

        with self._locked(30 * _PATIENCE), ExitStack() as limits:
            state = ValidationState.from_dict(json.loads(self._record.read_bytes()))
            if table := state.hold_out.table:  # which a browser has sent
                limits.enter_context(confined(Path(table).parent))
            try:
                found = validate(
                    Run(self.folder, scheduler=scheduler).fitted,
                    state.hold_out,
                    refit=state.refit,
                    compare=state.compare,
                    against={label: Run(path).fitted for label, path in state.against.items()},
                    above=state.above,
                    on_progress=follow,
                )
                validation.write(found, Folder(self.folder).validation)
            except Exception as error:
                reason = launching.explain(error)
                self._write(replace(state, status="failed", error=reason, worker=None))
                raise
            finished = Progress("Done", 1.0, state.progress.seconds, 0.0)
            self._write(replace(state, status="done", progress=finished, worker=None))

    def _read(self) -> ValidationState | None:
        """Read the record. It only follows the work, so a damaged one counts as none."""
        try:
            return ValidationState.from_dict(json.loads(atomic.patiently(self._record.read_bytes)))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _write(self, state: ValidationState) -> None:
        write_json(self._record, state.to_dict())

    @contextmanager
    def _locked(self, patience: float) -> Iterator[None]:
        if not (release := liveness.lock(self._lock, patience)):
            raise self._busy()
        try:
            yield
        finally:
            release()

    def _busy(self) -> InputError:
        return InputError("This run is being validated already. Wait for that, or stop it first.")
