"""This module writes and reads each part of a run folder. See docs/project-file.md."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj.exceptions import CRSError

from spamtree_engine._version import __version__
from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.atomic import filling, patiently
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.errors import InputError
from spamtree_engine.inference import plan
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariate import covariates_of
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.description import describe_model, describe_tree
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.progress import Progress
from spamtree_engine.runs.store import layers
from spamtree_engine.runs.store.files import (
    check_format,
    check_vacant,
    damaged,
    read_arrays,
    write_arrays,
    write_json,
    write_text,
)
from spamtree_engine.runs.store.legacy import frozen_spec
from spamtree_engine.runs.store.project import Project

if TYPE_CHECKING:
    from spamtree_engine.runs.store.cache import CacheFile

FORMAT = 3
_ROWS_CACHED_FROM = 2_000_000  # observations
_OVER_TIME = "time_"  # begins the names of those arrays


@dataclass
class Record:
    """A record is the state of a run, as its worker last wrote it.

    worker: the host name, process id and start time of the process that is filling the folder.
    seconds: of work, over all its sittings.
    model, tree: what was fitted, in plain words.
    """

    status: str = "interrupted"
    stage: str = "Not started"
    fraction: float = 0.0
    seconds: float = 0.0
    seconds_left: float | None = None
    observations: int = 0
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    leave_one_out: list[dict[str, Any]] = field(default_factory=list)
    model: str | None = None
    tree: str | None = None
    worker: dict[str, Any] | None = None
    version: str = __version__
    format: int = FORMAT

    @property
    def progress(self) -> Progress:
        return Progress(self.stage, self.fraction, self.seconds, self.seconds_left)


@dataclass(frozen=True)
class Folder:
    """A folder holds the files of one run."""

    path: Path

    @property
    def project(self) -> Path:
        return self.path / "project.toml"

    @property
    def requested(self) -> Path:
        return self.path / "requested.toml"

    @property
    def spec(self) -> Path:
        return self.path / "spec.json"

    @property
    def log(self) -> Path:
        return self.path / "worker.log"

    @property
    def stop_request(self) -> Path:
        return self.path / "stop"

    @property
    def lock(self) -> Path:
        return self.path / "lock"

    @property
    def journal(self) -> Path:
        return self.path / "journal.db"

    @property
    def reserve(self) -> Path:
        """Return a file that is given up at the end, so that a full disk takes the last record."""
        return self.path / "reserve"

    @property
    def record(self) -> Path:
        return self.path / "run.json"

    @property
    def trace(self) -> Path:
        return self.path / "trace.npz"

    @property
    def draws(self) -> Path:
        return self.path / "draws.npz"

    @property
    def validation(self) -> Path:
        return self.path / "validation.npz"

    def create(
        self,
        requested: Project,
        dataset: Dataset,
        outcomes: Sequence[Layer],
        covariates: Sequence[Layer],
        notes: Sequence[str],
        posterior: Posterior | None = None,
        suspects: Sequence[Suspect] = (),
        scores: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Fill a new or empty folder in one step. With a posterior, the run is done."""
        spec = dataset.spec
        record = Record(observations=len(dataset.y), notes=list(notes), suspects=list(suspects))
        record.leave_one_out = list(scores)
        record.model, record.tree = describe_model(spec), describe_tree(spec)
        try:
            check_vacant(self.path)
            with filling(self.path, last=self.record.name) as path:
                draft, resolved = Folder(path), requested.replace(tree=spec.tree, model=spec.model)
                write_text(draft.requested, requested.to_toml())
                write_text(draft.project, resolved.to_toml())
                write_json(draft.spec, spec.to_dict())
                draft.write_layers(outcomes, covariates)
                if posterior:
                    draft.write_posterior(posterior)
                    record.status, record.stage, record.fraction = "done", "Done", 1.0
                draft.write_record(record)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Choose another folder.") from error

    def read_spec(self, read_layers: Callable[[], tuple[Sequence[Layer], Sequence[Layer]]]) -> Spec:
        """Read the spec, which is never decided again. Only formats 1 and 2 need their layers."""
        project, requested = self.read_project(), self.read_requested()
        settings = {"model": project.model, "tree": project.tree}
        settings |= {"requested_model": requested.model, "requested_tree": requested.tree}
        if (version := self.read_record().format) < 3:
            return Spec.from_dict(frozen_spec(*read_layers(), project.model, version), **settings)
        with self._reading_spec():
            return Spec.from_dict(json.loads(self.spec.read_bytes()), **settings)

    def read_dataset(
        self, spec: Spec, outcomes: Sequence[Layer], covariates: Sequence[Layer]
    ) -> Dataset:
        """Put the run's layers on the scales of its spec."""
        with self._reading_spec():
            if self._cached_rows.exists() and (stored := self._cache(self._cached_rows).read()):
                rows = dict(stored["rows"])
                y, given = rows.pop("y"), covariates_of(covariates, spec.domain, spec.model)
                return Dataset(spec, given, Rows(**rows), y)
            return Dataset.of(spec, outcomes, covariates)

    @contextmanager
    def _reading_spec(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, CRSError) as error:
            raise damaged(self.spec, error) from error

    def prediction_cache(self, dataset: Dataset) -> "CacheFile | None":
        """Return the file for what predictions from the present draws share, if it pays."""
        if len(dataset.y) < plan.CACHED_FROM or dataset.spec.steps:
            return None
        return self._cache(self.path / "cache_trees.npz", self.draws)

    def cache_rows(self, dataset: Dataset) -> None:
        """Keep plain Gaussian data as the solver takes them, if they are very many."""
        if len(dataset.y) >= _ROWS_CACHED_FROM and not (dataset.measurements or dataset.spec.steps):
            self._cache(self._cached_rows).write(
                {"rows": dataset.rows._asdict() | {"y": dataset.y}}
            )

    def draws_version(self) -> tuple[int, ...] | None:
        """Return something that changes whenever the draws are written."""
        with suppress(OSError):
            found = self.draws.stat()
            return found.st_ino, found.st_mtime_ns, found.st_size
        return None

    @property
    def _cached_rows(self) -> Path:
        return self.path / "cache_rows.npz"

    def _cache(self, path: Path, *sources: Path) -> "CacheFile":
        from spamtree_engine.runs.store.cache import CacheFile

        return CacheFile(path, (self.project, self.spec, self.path / "layers.npz", *sources))

    def write_record(self, record: Record) -> None:
        write_json(self.record, asdict(record))

    def read_record(self) -> Record:
        """Return the record. A run that has lost its draws is not done, whatever that says."""
        try:
            values = json.loads(patiently(self.record.read_bytes))
            check_format(values["format"], FORMAT)
            record = Record(**values)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            problem = "has no readable run.json" if self.path.exists() else "does not exist"
            raise InputError(
                f"{self.path} is not a run: it {problem}. Name the folder that a fit wrote."
            ) from error
        if record.status == "done" and not self.draws.exists():
            record.status, record.stage, record.fraction = "interrupted", "Interrupted", 0.0
            record.error, record.seconds_left = f"Its {self.draws.name} is missing.", None
        return record

    def read_project(self) -> Project:
        project = self._read_settings(self.project)
        if self.read_record().format == 1:  # fitted before these settings had other choices
            project.model.anisotropy, project.tree.memory = "none", 0
            project.model.surroundings = project.model.local_variance = False
            project.model.lending, project.model.smoothness = False, 0.5
        return project

    def read_requested(self) -> Project:
        """Read the settings as given. Format 1 did not keep them, so its tree starts anew."""
        if self.requested.exists():
            return self._read_settings(self.requested)
        return self.read_project().replace(tree=TreeDesign())

    def _read_settings(self, path: Path) -> Project:
        project = Project.open(path)
        if self.read_record().format < 3:  # fitted before there was damping
            project.model.damping = False
        return project

    def write_layers(self, outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> None:
        layers.write(self.path / "layers.npz", outcomes, covariates)

    def read_layers(self) -> tuple[list[Layer], list[Layer]]:
        return layers.read(self.path / "layers.npz")

    def write_posterior(self, posterior: Posterior) -> None:
        keys = "draws", "rhat", "ess_bulk", "ess_tail", "sites"
        arrays = {key: getattr(posterior, key) for key in keys}
        header = {key: value for key, value in vars(posterior).items() if key not in arrays}
        arrays |= {_OVER_TIME + key: own for key, own in header.pop("over_time").items()}
        write_arrays(self.draws, header, {k: v for k, v in arrays.items() if v is not None})

    def read_posterior(self) -> Posterior:
        header, arrays = read_arrays(self.draws)
        keys = [key for key in arrays if key.startswith(_OVER_TIME)]
        over_time = {key.removeprefix(_OVER_TIME): arrays.pop(key) for key in keys}
        return Posterior(**(header | arrays), over_time=over_time)

    def write_trace(self, names: Sequence[str], steps: Ints, values: Floats) -> None:
        """Write (chains, steps, names) values, which are NaN where a chain has not been."""
        write_arrays(self.trace, list(names), {"steps": steps, "values": values})

    def read_trace(self) -> tuple[list[str], Floats, Floats]:
        if not self.trace.exists():
            return [], np.empty(0), np.empty((0, 0, 0))
        names, arrays = read_arrays(self.trace)
        return names, arrays["steps"], arrays["values"]
