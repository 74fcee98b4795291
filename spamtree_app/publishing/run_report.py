"""How a run stands: its name, its progress, and what must be said beside its results."""

import re
from dataclasses import dataclass
from typing import Any

import xarray as xr

import spamtree_engine as st
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.readings import chosen_steps, layer_name
from spamtree_engine.frontend import Progress, split_notes

_OF_CURVES = re.compile("fitted covariance|parameters")  # among the warnings of a fit


@dataclass(frozen=True, eq=False)
class RunReport:
    """A run at one moment, read in one go so that views need not touch the disk."""

    run: st.Run
    title: str
    summary: dict[str, Any]
    progress: Progress
    trace: xr.Dataset
    has_results: bool

    @classmethod
    def of(cls, run: st.Run) -> "RunReport":
        summary = run.summary()  # first: if it says "done", so does all that is read after it
        return cls(run, title(run), summary, run.progress, run.trace(), run.has_results)

    @property
    def is_running(self) -> bool:
        return self.summary["status"] == "running"

    @property
    def is_queued(self) -> bool:
        return self.is_running and is_queued(self.progress)

    @property
    def is_resumable(self) -> bool:
        return self.summary["status"] in ("interrupted", "failed")

    @property
    def is_usable(self) -> bool:
        return self.has_results and not self.is_running

    @property
    def warnings(self) -> list[str]:
        return split_notes(self.summary["notes"])[0]

    @property
    def notes(self) -> list[str]:
        return split_notes(self.summary["notes"])[1]

    @property
    def caveat(self) -> str:
        """What must be said wherever the results are shown."""
        if self.is_usable and self.is_resumable:
            return "This fit did not finish, so these results are from its draws so far. Resume it."
        if not self.is_usable or self.summary["converged"] is not False:
            return ""
        return (
            "This fit has not converged, so its estimates and their uncertainty may be wrong. "
            "Fit again, with more draws or a simpler model, before you rely on it."
        )


def title(run: st.Run) -> str:
    """Return the name that the user gave a run, or else its outcomes and their dates."""
    sources = run.project.outcomes
    names = ", ".join(dict.fromkeys(map(layer_name, sources)))
    steps = "; ".join(dict.fromkeys(filter(None, map(chosen_steps, sources))))
    return Presentation.of(run.folder).title or (f"{names} ({steps})" if steps else names)


def doubts_on_curves(run: st.Run) -> list[str]:
    """Return what the checks after a fit have to say against its curves."""
    warnings, notes = split_notes(run.notes)
    return [*filter(_OF_CURVES.search, warnings), *(x for x in notes if "fitted variogram" in x)]


def is_queued(progress: Progress) -> bool:
    """Return whether a running fit is waiting for the cores."""
    return progress.stage.startswith("Waiting for")
