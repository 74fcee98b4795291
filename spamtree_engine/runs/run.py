"""A run is the handle on a fit that is stored in a folder, finished or not."""

import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, Literal, ParamSpec, Self, TypeVar, cast

from spamtree_engine import parallel
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.diagnostics.summary import summarised, summary_card
from spamtree_engine.errors import InputError
from spamtree_engine.fitted import FittedModel, Thresholds
from spamtree_engine.fitting import before_fitting
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.spec import Spec
from spamtree_engine.progress import OnProgress, Progress
from spamtree_engine.runs.process.job import FitJob
from spamtree_engine.runs.store.files import check_vacant
from spamtree_engine.runs.store.folder import Folder
from spamtree_engine.runs.store.project import Project

if TYPE_CHECKING:
    import xarray as xr

    from spamtree_engine.loading import Readable
    from spamtree_engine.validation.holdout import HoldOut
    from spamtree_engine.validation.result import Validation

Status = Literal["running", "interrupted", "failed", "done"]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _handed_on(
    method: Callable[Concatenate[FittedModel, Arguments], Result],
) -> Callable[Concatenate["Run", Arguments], Result]:
    """Turn a method of `FittedModel` into one of `Run`, with the same signature and help."""

    @wraps(method)
    def on_run(run: "Run", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return method(run.fitted, *args, **kwargs)

    return on_run


class Run:
    """A run is a folder that stores a `FittedModel`, and the process that makes it.

    `Run(folder)` opens one. Any number of processes may do so while one of them fills it.

    scheduler: the address of a Dask cluster. While it is set, fitting, `predict`, `grid`, `export`
        and `validate` work there, with the same results.
    """

    def __init__(self, folder: str | os.PathLike[str], *, scheduler: str | None = None) -> None:
        # The address is never stored, so no file can make its reader contact another machine.
        self.folder, self.scheduler = Path(folder).absolute(), scheduler
        self._store = Folder(self.folder)
        self._job = FitJob(self._store)
        self._latest: tuple[object, FittedModel] | None = None
        self._store.read_record()

    @classmethod
    def create(
        cls, project: Project, folder: str | os.PathLike[str], *, scheduler: str | None = None
    ) -> Self:
        """Read and check a project's inputs, and copy them into a new or empty folder."""
        check_vacant(Path(folder))
        parallel.check(scheduler)
        return cls._create(project.anchored(Path.cwd()), *project.read(), Path(folder), scheduler)

    @classmethod
    def save(cls, fitted: FittedModel, folder: str | os.PathLike[str]) -> Self:
        """Store a model that was fitted in memory, as a finished run in a new or empty folder."""
        spec, layers = fitted.dataset.spec, (fitted.outcomes, fitted.covariates)
        project = Project.of(*layers, spec.requested_tree, spec.requested_model, fitted.inference)
        results = fitted.posterior, fitted.suspects, fitted.scores
        Folder(Path(folder)).create(
            project, fitted.dataset, layers[0], layers[1], fitted.notes, *results
        )
        return cls(folder, scheduler=fitted.scheduler)

    # The process

    def execute(self, on_progress: OnProgress | None = None) -> None:
        """Fit in this process. Ctrl-C, or `stop`, raises KeyboardInterrupt and keeps the work."""
        self._job.execute(lambda: (self.dataset, self.outcomes), self.scheduler, on_progress)

    def resume(self, on_progress: OnProgress | None = None) -> None:
        """Finish a fit in this process, with the draws that it would have had if never stopped.

        A run that is done stays as it is.
        """
        if self.status != "done":
            self.execute(on_progress)

    def start(self) -> None:
        """Fit, or resume, in a separate process, which outlives this one, and return at once."""
        self._job.start(self.scheduler)

    def stop(self) -> None:
        """Ask the fit to stop. Its draws are kept, and it can be resumed."""
        self._job.stop()

    def wait(self, timeout: float | None = None) -> Status:
        """Wait until the fit is no longer running, or for `timeout` seconds. Returns the status."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while self.status == "running" and time.monotonic() < deadline:
            time.sleep(0.1)
        return self.status

    @property
    def status(self) -> Status:
        return cast(Status, self._job.state().status)

    @property
    def progress(self) -> Progress:
        return self._job.state().progress

    @property
    def error(self) -> str | None:
        """Return why the fit failed, or ended without being asked to."""
        return self._job.state().error

    # What the folder stores

    @property
    def project(self) -> Project:
        """Return the settings, with the automatic choices filled in."""
        return self._store.read_project()

    @property
    def requested(self) -> Project:
        """Return the settings as they were given, with the automatic choices left open."""
        return self._store.read_requested()

    @property
    def outcomes(self) -> list[Layer]:
        return list(self._layers[0])

    @property
    def covariates(self) -> list[Layer]:
        return list(self._layers[1])

    @cached_property
    def dataset(self) -> Dataset:
        """Return the data on the scales of the stored spec. Only for this package's front ends."""
        return self._store.read_dataset(self._spec, *self._layers)

    @property
    def notes(self) -> list[str]:
        """Return what was assumed, converted or left out, and what the checks on the fit found."""
        return self._store.read_record().notes

    @property
    def suspects(self) -> list[Suspect]:
        """Return the observations that those checks name. `Model.without` leaves them out."""
        return self._store.read_record().suspects

    @property
    def has_results(self) -> bool:
        """Tell whether there are draws; MCMC has some before it is done."""
        return self._store.draws.exists()

    @property
    def fitted(self) -> FittedModel:
        """Return the model with the draws that are stored by now, in memory."""
        record, version = self._store.read_record(), self._store.draws_version()
        if self._latest is None or self._latest[0] != version:
            fit = self._posterior(), self.project.inference, self.outcomes, self.covariates
            store = self._store.prediction_cache(self.dataset) if record.status == "done" else None
            self._latest = version, FittedModel(self.dataset, *fit, store=store)
        model = self._latest[1]
        model.notes, model.suspects, model.scheduler = record.notes, record.suspects, self.scheduler
        model.scores = record.leave_one_out
        return model

    @property
    def draws(self) -> "xr.Dataset":
        """Return the parameters in the user's units, by chain and draw, as ArviZ takes them."""
        from spamtree_engine.prediction import results

        return results.parameter_draws(self._posterior())

    def trace(self) -> "xr.Dataset":
        """Return the path of the optimiser so far or, once they have begun, of the chains."""
        from spamtree_engine.prediction import results

        names, steps, values = self._store.read_trace()
        return results.by_chain(names, values, "step", steps)

    def summary(self) -> dict[str, Any]:
        """Return the state of the run and each parameter's posterior, as plain values."""
        record = self._job.state()
        return {
            "status": record.status,
            "method": self.project.inference.method,
            "observations": record.observations,
            "seconds": round(record.seconds, 2),
            "error": record.error,
            "model": record.model,
            "tree": record.tree,
            "notes": record.notes,
            "suspects": record.suspects,
            **dict.fromkeys(["max_rhat", "min_ess_bulk", "min_ess_tail", "converged"]),
            **dict.fromkeys(["pareto_k", "ess_importance"]),
            "parameters": [],
            "covariance": [],
            **(summarised(self._spec, self._posterior()) if self.has_results else {}),
            "leave_one_out": record.leave_one_out,
        }

    def validate(
        self,
        hold_out: "HoldOut | None" = None,
        *,
        at: "Readable | None" = None,
        refit: bool = True,
        compare: bool | str = False,
        against: Iterable["Run | str | os.PathLike[str]"] = (),
        above: Thresholds = None,
        on_progress: OnProgress | None = None,
    ) -> "Validation":
        """Do `spamtree_engine.validate` on this run's model, and keep the result in the folder.

        against: other runs to score on the same hold-out, which go by their folders' names.
        """
        from spamtree_engine.runs.store import validation
        from spamtree_engine.validation.candidates import LABELS
        from spamtree_engine.validation.cross_validation import validate

        others = [against] if isinstance(against, Run | str | os.PathLike) else against
        runs = {
            x.folder.resolve(): x for x in (y if isinstance(y, Run) else Run(y) for y in others)
        }
        runs.pop(self.folder.resolve(), None)
        names = {run.folder.name for run in runs.values()} - LABELS
        clash = len(names) < len(runs)
        models = {str(x.folder) if clash else x.folder.name: x.fitted for x in runs.values()}
        options: dict[str, Any] = {"refit": refit, "compare": compare, "on_progress": on_progress}
        found = validate(self.fitted, hold_out, at=at, against=models, above=above, **options)
        return validation.keep(found, self._store.validation)

    @property
    def validation(self) -> "Validation | None":
        """Return the latest result of `validate`, if there has been one."""
        if not self._store.validation.exists():
            return None
        from spamtree_engine.runs.store import validation

        return validation.read(self._store.validation)

    # What the model answers

    predict = _handed_on(FittedModel.predict)
    grid = _handed_on(FittedModel.grid)
    export = _handed_on(FittedModel.export)
    sample = _handed_on(FittedModel.sample)
    areas = _handed_on(FittedModel.areas)
    fill = _handed_on(FittedModel.fill)
    suggest = _handed_on(FittedModel.suggest)
    leave_one_out = _handed_on(FittedModel.leave_one_out)
    residuals = _handed_on(FittedModel.residuals)
    covariance = _handed_on(FittedModel.covariance)
    empirical = _handed_on(FittedModel.empirical)
    correlation_in_time = _handed_on(FittedModel.correlation_in_time)
    dependence = _handed_on(FittedModel.dependence)
    effects = _handed_on(FittedModel.effects)
    approximation = _handed_on(FittedModel.approximation)

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self.status}>"

    def _repr_html_(self) -> str:
        title, facts = f"Run: {self.status}", {"Folder": self.folder}
        return summary_card(title, facts, self.dataset, self.summary())

    @classmethod
    def _create(
        cls,
        project: Project,
        outcomes: Sequence[Layer],
        covariates: Sequence[Layer],
        folder: Path,
        scheduler: str | None = None,
    ) -> Self:
        dataset, outcomes, covariates, notes = before_fitting(
            outcomes, covariates, project.model, project.tree, project.inference
        )
        Folder(folder).create(project, dataset, outcomes, covariates, notes)
        run = cls(folder, scheduler=scheduler)
        run.dataset, run._spec, run._layers = dataset, dataset.spec, (outcomes, covariates)
        return run

    @cached_property
    def _spec(self) -> Spec:
        return self._store.read_spec(lambda: self._layers)

    @cached_property
    def _layers(self) -> tuple[Sequence[Layer], Sequence[Layer]]:
        return self._store.read_layers()

    def _posterior(self) -> Posterior:
        if not self.has_results:
            reason = self.error or "The fit was interrupted before it had any."
            advice = {
                "running": "The fit is still running. Wait for it.",
                "failed": f"The fit failed: {reason} Resume it, or fit again.",
            }.get(self.status, f"{reason} Resume it.")
            raise InputError(f"{self.folder} has no results. {advice}")
        return self._store.read_posterior()
