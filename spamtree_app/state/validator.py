"""A session's validation: what is asked for, how far it has come, and what it found."""

import asyncio
import time
from pathlib import Path
from typing import Any

import param

import spamtree_engine as st
from spamtree_app.state import run_list
from spamtree_app.state.jobs import Newest, OnProgress
from spamtree_engine.frontend import Progress, Validation, ValidationJob


class Validator(param.Parameterized):
    """Refits need a process of their own, which stores what it finds with the run."""

    hold_out = param.ClassSelector(class_=st.HoldOut, default=st.HoldOut())
    refit = param.Boolean(
        True,
        label="Estimate the parameters again",
        doc="Without the held-out values. It takes longer, but keeping this run's parameters can"
        " flatter the scores.",
    )
    others = param.Dict(default={}, doc="The runs that can stand beside this one, by label.")
    against = param.List(item_type=str, doc="The labels of those that are to.")
    progress = param.ClassSelector(class_=Progress, default=None, doc="None unless under way.")
    found = param.ClassSelector(class_=Validation, default=None)

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self._run: st.Run | None = None
        self._job: ValidationJob | None = None
        self._work, self._latest = Newest(self._advance), Progress("Starting", 0.0, 0.0, None)

    async def open(self, run: st.Run) -> None:
        """Show a run's latest validation, and take its settings or else keep those in hand."""
        self.stop()
        found, names = await asyncio.to_thread(lambda: (run.validation, run.dataset.names))
        kept = self.hold_out.replace(variables=[x for x in self.hold_out.variables if x in names])
        self._run = run
        self.param.update(found=found, against=[], hold_out=kept)
        if found:
            hold_out = found.hold_out.replace(rounds=None)
            hold_out.variables = [x for x in hold_out.variables if x in names]
            self.param.update(hold_out=hold_out, refit=found.refit)

    async def find_others(self) -> None:
        if self._run is not None:
            others = await asyncio.to_thread(_comparable, self._run)
            self.param.update(others=others, against=[x for x in self.against if x in others])

    async def validate(self, *, compare: bool, scheduler: str | None = None) -> None:
        """compare: also score each variable alone, and the covariates alone."""
        if (run := self._run) is None or self.progress is not None:
            return
        self._job = job = ValidationJob(run.folder)
        against = {label: self.others[label] for label in self.against}
        job.start(
            self.hold_out, refit=self.refit, compare=compare, against=against, scheduler=scheduler
        )

        def work(report: OnProgress) -> Validation | None:
            while (state := job.state()) and state.status == "running":
                self._latest = state.progress
                report(state.progress.fraction)
                time.sleep(0.2)
            if state and state.error:
                raise st.InputError(state.error)
            return run.validation if state and state.status == "done" else None

        self.progress = self._latest = Progress("Starting", 0.0, 0.0, None)
        try:
            self.found = await self._work.run(work) or self.found
        finally:
            self.progress = self._job = None

    def stop(self) -> None:
        self._work.cancel()
        if self._job:
            self._job.stop()

    def _advance(self, _: float) -> None:
        if self.progress is not None:
            self.progress = self._latest


def _comparable(run: st.Run) -> dict[str, Path]:
    """The dashboard's other finished runs that map one of a run's variables."""
    found: dict[str, Path] = {}
    own_title = run_list.title(run)
    for entry in run_list.entries():
        other = st.Run(entry.folder)
        if other.folder == run.folder or other.status != "done":
            continue
        if any(f"intercept[{name}]" in other.draws for name in run.dataset.names):
            label = entry.about.removesuffix(" · done")
            label = label if entry.title == own_title else f"{entry.title} · {label}"
            found[f"{label} · {entry.folder.name}" if label in found else label] = entry.folder
    return found
