"""What the dashboard is asked to open on: sources, a project file or a run."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import spamtree_engine as st
from spamtree_app.state.files import File, Role, files_of
from spamtree_app.storage import folders
from spamtree_engine import InputError, Layer, Source
from spamtree_engine.frontend import is_pattern


@dataclass(frozen=True)
class Opening:
    """A project with its layers read, which any number of pages may start from."""

    project: st.Project
    outcomes: Sequence[Layer]
    covariates: Sequence[Layer]
    unused: Sequence[Layer] = ()
    run: Path | None = None

    @classmethod
    def of(cls, project: st.Project) -> "Opening":
        """Read a project's layers. The unused ones are taken as far as they can be read."""
        unused = []
        for source in project.unused:
            with suppress(InputError):
                unused += st.load(source)
        return cls(project, *project.read(), unused)

    def files(self) -> list[File]:
        """Return a page's own copy of the layers and their roles."""
        groups: dict[Role, Sequence[Layer]] = {
            "outcome": self.outcomes,
            "covariate": self.covariates,
            "unused": self.unused,
        }
        roles = {layer: role for role, layers in groups.items() for layer in layers}
        return files_of(roles, self.project.model.transforms)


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
    return Opening(run.project, run.outcomes, run.covariates, run=run.folder)


def read_sent_project(path: Path, sent: Sequence[Path], known: Sequence[Path]) -> Opening:
    """Read a project file that a browser has named, and which may come from another machine.

    Each of its files is the one of that name that was `sent` with it, or else the one at its own
    path, or else the one of that name among those `known` to the page or the samples.
    """
    project, _ = st.Project.open(path).matched(sent)
    away = [own for own in _paths(project.unused) + _needed(project) if not _is_here(own)]
    of_samples = any("sample_data" in PureWindowsPath(own).parts for own in away)
    at_hand = [*folders.SAMPLE_DATA.glob("*/*")] if of_samples else []
    strays = st.Project(outcomes=[Source(path=str(own)) for own in away])
    found = dict(zip(away, _needed(strays.matched([*known, *at_hand])[0]), strict=True))
    project = project.with_files(lambda own: found.get(own, own))
    if lost := sorted({PureWindowsPath(x).name for x in _needed(project) if not _is_here(x)}):
        raise InputError(
            f"{path.name} needs {', '.join(lost)}, which is outside the data folder and not among"
            " your files. Drop the project file together with its data."
        )
    with folders.confinement():
        return Opening.of(project)


def _needed(project: st.Project) -> list[Path]:
    return _paths([*project.outcomes, *project.covariates])


def _paths(sources: Sequence[Source]) -> list[Path]:
    return [Path(path) for source in sources for path in source.files().values()]


def _is_here(path: Path) -> bool:
    if not folders.is_permitted(path):
        return False
    return path.exists() or (is_pattern(path.name) and any(path.parent.glob(path.name)))


def _is_run(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() != ".zarr"
