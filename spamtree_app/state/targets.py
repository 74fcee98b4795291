"""What the dashboard is asked to open on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import spamtree_engine as st
from spamtree_app.state.inputs import File, files_of
from spamtree_engine.frontend import InputError, Layer, Source


@dataclass(frozen=True)
class Opening:
    """A project with its layers read, which any number of sessions may start from."""

    project: st.Project
    outcomes: Sequence[Layer]
    covariates: Sequence[Layer]
    run: Path | None = None

    @classmethod
    def of(cls, project: st.Project) -> "Opening":
        return cls(project, *project.read())

    def files(self) -> list[File]:
        """A session's own copy of the layers and their roles."""
        return files_of(self.outcomes, self.covariates, self.project.model)


def is_project(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def resolve(targets: Sequence[str]) -> Opening | None:
    """Read sources, one project file or one run folder; None if nothing is named."""
    if not targets:
        return None
    whole = [path for path in map(Path, targets) if is_project(path) or _is_run(path)]
    if not whole:
        return Opening.of(st.Project(outcomes=[Source.parse(target) for target in targets]))
    if len(targets) > 1:
        raise InputError(f"{whole[0]} is a whole analysis. Name it alone, or name only data files.")
    if is_project(whole[0]):
        return Opening.of(st.Project.open(whole[0]))
    run = st.Run(whole[0])
    return Opening(run.project, run.outcomes, run.covariates, run.folder)


def _is_run(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() != ".zarr"
