"""The open run's validation: what is asked for, how far it has come, and what it found."""

import asyncio
from pathlib import Path
from typing import Any

import param

import spamtree_engine as st
from spamtree_app.state import run_list
from spamtree_app.state.wording import for_the_page
from spamtree_engine.frontend import Progress, Validation, ValidationJob


class Validator(param.Parameterized):
    """Starts and follows a validation. That has a process of its own, and outlives the page."""

    hold_out = param.ClassSelector(class_=st.HoldOut, default=st.HoldOut())
    refit = param.Boolean(
        True,
        label="Estimate the parameters again",
        doc="Without the held-out values. It takes longer, but keeping this run's parameters can"
        " flatter the scores.",
    )
    others = param.Dict(default={}, doc="The runs that can stand beside this one, by label.")
    against = param.List(item_type=str, doc="The labels of those that are to.")
    above = param.Dict(default={}, doc="For a variable, the threshold whose chance is scored.")
    progress = param.ClassSelector(class_=Progress, default=None, doc="None unless under way.")
    failure = param.String(doc="Why the latest validation failed, if it did.")
    found = param.ClassSelector(class_=Validation, default=None)

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self._run: st.Run | None = None
        self._seen: object = None  # the status of the run's validation, as it was last read

    async def open(self, run: st.Run) -> None:
        """Show a run's latest validation, and take its settings or else keep those in hand."""
        job = ValidationJob(run.folder)
        state, found, names = await asyncio.to_thread(
            lambda: (job.state(), run.validation, run.dataset.names)
        )
        latest = state if state and state.status == "running" else found
        hold_out = (
            latest.hold_out.replace() if latest else self.hold_out.replace(box=[], table=None)
        )
        hold_out.variables = [name for name in hold_out.variables if name in names]
        if hold_out.kind in ("date", "cloud") and not run.dataset.spec.steps:
            hold_out.kind = "random"
        if hold_out.kind == "table":  # a result knows only the file's name
            hold_out.table = state.hold_out.table if state else None
        if found and latest is found:
            hold_out.rounds = None
        self._run, self._seen = run, "done" if state and state.status == "done" else None
        refit = latest.refit if latest else self.refit
        self.param.update(
            found=found, against=[], above={}, hold_out=hold_out, refit=refit, progress=None
        )

    async def find_others(self) -> None:
        if self._run is not None:
            others = await asyncio.to_thread(_comparable, self._run)
            self.param.update(others=others, against=[x for x in self.against if x in others])

    def check_box(self, box: list[float]) -> None:
        """Refuse sides that are in the wrong order, or are not on the Earth."""
        degrees = self._run is not None and self._run.outcomes[0].crs is not None
        self.hold_out.replace(kind="box", box=box).checked_box(degrees=degrees)

    async def start(self, *, compare: bool | str, scheduler: str | None = None) -> None:
        """Begin a validation, unless one is under way.

        compare: as `validate` takes it.
        """
        await self.poll()
        if self._run is not None and self.progress is None:
            await asyncio.to_thread(
                ValidationJob(self._run.folder).start,
                self.hold_out.replace(),
                refit=self.refit,
                compare=compare,
                against={label: self.others[label] for label in self.against},
                above=self.above,
                scheduler=scheduler,
            )
            self._seen = "running"
            await self.poll()

    async def poll(self) -> None:
        """Follow the run's validation, whichever page began it."""
        if (run := self._run) is None:
            return
        state = await asyncio.to_thread(ValidationJob(run.folder).state)
        status, found = state and state.status, self.found
        if status == "done" and self._seen != status:
            found = await asyncio.to_thread(lambda: run.validation)
        if run is self._run:
            self._seen, progress = status, state.progress if state and status == "running" else None
            error = state and state.error
            self.param.update(progress=progress, failure=for_the_page(error) if error else "")
            if found is not self.found:
                self.found = found

    async def stop(self) -> None:
        if self._run is not None:
            await asyncio.to_thread(ValidationJob(self._run.folder).stop)
            await self.poll()


def _comparable(run: st.Run) -> dict[str, Path]:
    """Return the dashboard's other finished runs that map one of a run's variables."""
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
