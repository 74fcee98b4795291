"""The state that the views of one page share."""

import asyncio
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import param

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state import ownership
from spamtree_app.state.data_sets import DataSets
from spamtree_app.state.files import joint_source, source_of
from spamtree_app.state.inputs import Inputs
from spamtree_app.state.results import Results
from spamtree_app.state.status import Status
from spamtree_app.state.targets import Opening
from spamtree_app.storage import folders
from spamtree_app.storage.samples import SAMPLES
from spamtree_engine import InputError
from spamtree_engine.frontend import Cost, Dataset, Tree, build_tree, estimate


class Studio(param.Parameterized):
    """Inputs, settings and results.

    Slow work is done in threads. A failure is raised, for the control that asked to report it.
    """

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
        self.data = DataSets(self)
        self.results = Results(read_only=read_only)
        self._dataset: tuple[object, Dataset] | None = None
        self.param.watch(self.status.clear_messages, "step")
        self.inputs.param.watch(self.status.clear_messages, ["sample", "own"])
        self.results.param.watch(self._leave_run, "report")

    @property
    def cluster(self) -> str | None:
        """The `scheduler` as the engine takes it."""
        return self.scheduler.strip() or None

    @property
    def choices(self) -> ownership.Choices:
        """The settings that belong to the data set in hand."""
        return ownership.Choices(self.design, self.model, self.kept)

    @choices.setter
    def choices(self, choices: ownership.Choices) -> None:
        self.param.update(design=choices.design, model=choices.model, kept=choices.kept)

    async def start(self, opening: Opening | None) -> None:
        """Open what the server was started on, or else the first sample."""
        if opening is None:
            await self.data.open_sample(SAMPLES[0])
            return
        self.data.given = opening.files()
        self.data.adopt(opening)
        if opening.run:
            await self.open_run(opening.run)

    async def open_run(self, folder: Path) -> None:
        """Show an earlier run's results. The data and settings in hand stay as they are."""
        await self.results.open(await asyncio.to_thread(st.Run, folder))

    def project(self) -> st.Project:
        """Return what has been clicked, without the settings of layers that are not in use."""
        outcomes, covariates = self.inputs.names("outcome"), self.inputs.names("covariate")
        if not outcomes:
            raise InputError("No layer is an outcome. Mark at least one as such in the Data step.")
        unused = [file.playing("unused") for file in self.inputs.in_hand]
        return st.Project(
            outcomes=[source_of(layer) for layer in self.inputs.layers("outcome")],
            covariates=[source_of(layer) for layer in self.inputs.layers("covariate")],
            unused=[joint_source(layers) for layers in unused if layers],
            tree=self.suited(self.design),
            model=self.model.among(outcomes, covariates).replace(
                transforms=self.inputs.transforms()
            ),
            inference=self.inference.replace(),
        )

    @property
    def shows_other_data(self) -> bool:
        """Whether the open run was fitted to other layers than those in hand."""
        if (report := self.results.report) is None or self.read_only:
            return False
        model, fitted = report.run.project.model, (report.run.outcomes, report.run.covariates)
        tables = model.errors, model.exposures, model.station_columns
        read_by_model = [[name] for table in tables for name in table.values()]

        def sources(layers: Iterable[st.Layer]) -> set[str]:
            return {repr(x) for x in map(source_of, layers) if x.layers not in read_by_model}

        return list(map(sources, self.inputs.used())) != list(map(sources, fitted))

    def suited(self, design: st.TreeDesign) -> st.TreeDesign:
        """Return a design as it applies to the outcomes in hand."""
        return ownership.in_force(design, self.inputs.names("outcome"))

    async def dataset(self) -> Dataset:
        """Return the data as a fit would see them."""
        key = *self.inputs.used(), self.project().model
        if self._dataset is None or self._dataset[0] != key:
            with self.confined():  # a model may name other columns of the files
                self._dataset = key, await asyncio.to_thread(Dataset.build, *key)
        return self._dataset[1]

    async def tree(self) -> Tree:
        """Return the tree that a fit would use."""
        design = self.suited(self.design)  # now, since the data set may change while it is built
        return await asyncio.to_thread(build_tree, await self.dataset(), design)

    async def cost(self, design: st.TreeDesign) -> Cost:
        """Estimate a fit with a design and the other settings in hand."""
        settings = self.suited(design), self.inference.replace()
        return await asyncio.to_thread(estimate, await self.dataset(), *settings)

    async def fit(self) -> None:
        """Start a fit in a process of its own, and follow it."""
        project = self.project().replace(unused=[])
        with self.confined():
            await self.results.open(await asyncio.to_thread(_start, project, self.cluster))

    def leave_out(self, report: RunReport) -> None:
        """Leave a run's suspects out of the fits to come."""
        self.model = self.model.without(report.summary["suspects"])

    def confined(self) -> AbstractContextManager[object]:
        """Limit reading to the folders that the page may use."""
        return folders.confinement(*(x for file in self.data.given for x in file.folders))

    def _leave_run(self, event: param.parameterized.Event) -> None:
        old, new = (report and report.run for report in (event.old, event.new))
        if old is not None and not (new and new.folder == old.folder):
            self.status.clear_messages()
            for view in (self.view, self.slide):
                ownership.leave_run(view, old, new)


def _start(project: st.Project, scheduler: str | None) -> st.Run:
    run = st.Run.create(project, folders.fresh(folders.runs_folder()), scheduler=scheduler)
    run.start()
    return run
