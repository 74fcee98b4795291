"""The state that the views of one session share. It needs no browser."""

import asyncio
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import param

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.state.inputs import Inputs, source_of
from spamtree_app.state.results import Results
from spamtree_app.state.status import Status
from spamtree_app.state.targets import Opening, is_project
from spamtree_app.storage import folders
from spamtree_app.storage.samples import SAMPLES, Sample
from spamtree_engine.frontend import Cost, Dataset, InputError, Source, Tree, build_tree, estimate


class Studio(param.Parameterized):
    """Inputs, settings and results. Slow work is done in threads, and failures go to `status`."""

    step = param.String("Data", doc="The title of the step that is open.")
    design = param.ClassSelector(class_=st.TreeDesign, default=st.TreeDesign())
    model = param.ClassSelector(class_=st.Model, default=st.Model())
    inference = param.ClassSelector(class_=st.Inference, default=st.Inference())
    scheduler = param.String(label="Dask scheduler", doc="Empty for this machine.")
    kept = param.Dict(default={}, doc="Tree designs that were set aside, by name.")
    view = param.ClassSelector(class_=MapView, default=MapView(), doc="What Maps shows.")
    slide = param.ClassSelector(class_=MapView, default=MapView(), doc="What Present shows.")
    full_window = param.Boolean(doc="Whether Present has the window to itself.")

    def __init__(self, *, read_only: bool = False, **params: Any) -> None:
        super().__init__(**params)
        self.read_only = read_only
        self.scheduler = os.environ.get("SPAMTREE_SCHEDULER", "")
        self.status = Status()
        self.inputs = Inputs()
        self.results = Results(read_only=read_only)
        self._dataset: tuple[object, Dataset] | None = None
        self._admitted: list[Path] = []

    @property
    def cluster(self) -> str | None:
        """The `scheduler` as the engine takes it."""
        return self.scheduler.strip() or None

    async def start(self, opening: Opening | None) -> None:
        if opening is None:
            earlier = (
                self.status.page.error
            )  # such as why the earlier work could not be brought back
            await self.open_sample(SAMPLES[0])
            self.status.page.error = self.status.page.error or earlier
            return
        self.admit(opening)
        self._adopt(opening)
        if opening.run:
            await self.open_run(opening.run)

    def admit(self, opening: Opening) -> None:
        """Let fits read the files that the server was started on, wherever they are."""
        self._admitted = [folder for file in opening.files() for folder in file.folders]

    async def open_sample(self, sample: Sample) -> None:
        self.status.page.error = ""
        with self.status.working("Reading the sample"):
            opening = await asyncio.to_thread(Opening.of, sample.project())
            self.inputs.show_sample(sample, opening.files())

    async def open_files(self, paths: Sequence[Path]) -> None:
        """Open data files, or a project file, that a browser has named or sent."""
        self.status.page.error = ""
        with self.status.working("Reading"):
            for path in paths:
                folders.permitted(path)
            projects = [path for path in paths if is_project(path)]
            if len(projects) > 1:
                raise InputError("Those are several project files. Open one at a time.")
            if projects:
                self._adopt(await asyncio.to_thread(_read_project, projects[0]))
            else:
                await self.inputs.add(Source(path=str(path)) for path in paths)

    async def open_run(self, folder: Path) -> None:
        """Show an earlier run's results. The data and settings in hand stay as they are."""
        with self.status.working("Opening the run"):
            await self.results.open(await asyncio.to_thread(st.Run, folder))

    def project(self) -> st.Project:
        """What has been clicked, without the settings of layers that are no longer in use."""
        outcomes, covariates = self.inputs.names("outcome"), self.inputs.names("covariate")
        if not outcomes:
            raise InputError("No layer is an outcome. Mark at least one as such in the Data step.")
        return st.Project(
            outcomes=[source_of(layer) for layer in self.inputs.layers("outcome")],
            covariates=[source_of(layer) for layer in self.inputs.layers("covariate")],
            tree=self.suited(self.design),
            model=self.model.among(outcomes, covariates).replace(
                transforms=self.inputs.transforms()
            ),
            inference=self.inference.replace(),
        )

    def suited(self, design: st.TreeDesign) -> st.TreeDesign:
        """A design without what it says about variables that are not outcomes now."""
        outcomes = self.inputs.names("outcome")
        return design.replace(
            pull={name: pull for name, pull in design.pull.items() if name in outcomes},
            pinned={name: at for name, at in design.pinned.items() if name in outcomes and at},
            top=[name for name in design.top if name in outcomes],
        )

    async def dataset(self) -> Dataset:
        """The data as a fit would see them. Raises InputError."""
        key = self.inputs.layers("outcome"), self.inputs.layers("covariate"), self.project().model
        if self._dataset is None or self._dataset[0] != key:
            self._dataset = key, await asyncio.to_thread(Dataset.build, *key)
        return self._dataset[1]

    async def tree(self) -> Tree:
        """The tree that a fit would use. Raises InputError."""
        return await asyncio.to_thread(build_tree, await self.dataset(), self.suited(self.design))

    async def cost(self, design: st.TreeDesign) -> Cost:
        """Of a fit with a design and the other settings in hand. Raises InputError."""
        arguments = await self.dataset(), self.suited(design), self.inference.replace()
        return await asyncio.to_thread(estimate, *arguments)

    async def fit(self) -> None:
        """Start a fit in a process of its own, and follow it."""
        self.status.page.error = ""
        with self.status.working("Preparing the fit"), folders.confinement(*self._admitted):
            await self.results.open(await asyncio.to_thread(_start, self.project(), self.cluster))

    def _adopt(self, opening: Opening) -> None:
        project = opening.project
        self.param.update(
            design=project.tree.replace(),
            model=project.model.replace(),
            inference=project.inference.replace(),
        )
        self.inputs.param.update(own=opening.files(), sample=None)


def _read_project(path: Path) -> Opening:
    project = st.Project.open(path)
    for source in (*project.outcomes, *project.covariates):
        folders.permitted(source.path)
    with folders.confinement():
        return Opening.of(project)


def _start(project: st.Project, scheduler: str | None) -> st.Run:
    run = st.Run.create(project, folders.fresh(folders.runs_folder()), scheduler=scheduler)
    run.start()
    return run
