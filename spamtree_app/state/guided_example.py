"""The guided example's sample, fitted and then predicted with several pulls."""

import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.state.jobs import OnProgress
from spamtree_app.storage.folders import SAMPLE_DATA
from spamtree_engine.frontend import Tree, TreeScorer, build_tree

PULLS = (0.1, 1, 10, 100, 1000)
ABOUT = (
    "Spring rain at Colorado's stations, modelled jointly with a raster of elevation. The raster "
    "has far more points, so with no pull it takes nearly all the top knots, and stations in "
    "different cells can hardly inform each other."
)
_STATIONS = "precip_mm"
_SOURCES = (f"stations.csv::{_STATIONS}", "elevation.tif")
_FOR_THE_FIT = st.TreeDesign(knots=6)  # halves the wait, and moves no error by more than 3%

_worked_out: list["GuidedExample"] = []
_AT_WORK = threading.Lock()


@dataclass(frozen=True, eq=False)
class GuidedExample:
    """errors: at each pull, the stations' RMSE as each fifth of them is held out in turn."""

    judge: TreeScorer
    frame: Frame
    errors: dict[float, float]
    label = "RMSE (mm)"

    def tree(self, pull: float) -> Tree:
        return build_tree(self.judge.dataset, _design(pull))

    def verdict(self, pull: float) -> str:
        error, change = self.errors[pull], self.errors[pull] / self.errors[1] - 1
        words = f"With each fifth of the stations held out in turn, the error is {error:.1f} mm"
        if pull == 1:
            return f"{words}. Now drag the pull to the right."
        return f"{words}: {abs(change):.0%} {'less' if change < 0 else 'more'} than with no pull."


def example(on_progress: OnProgress) -> GuidedExample:
    """Worked out once for all sessions. Every pull has the same fitted parameters."""
    with _AT_WORK:
        if not _worked_out:
            _worked_out.append(_work_out(on_progress))
    return _worked_out[0]


def _work_out(on_progress: OnProgress) -> GuidedExample:
    sources = [st.Source.parse(SAMPLE_DATA / "colorado_spring" / name) for name in _SOURCES]
    with tempfile.TemporaryDirectory() as folder:
        run = st.Run.create(st.Project(outcomes=sources, tree=_FOR_THE_FIT), Path(folder) / "run")
        run.execute(lambda progress: on_progress(progress.fraction / 2))
        judge, frame, errors = TreeScorer.of(run.dataset, run), Frame.around(run.outcomes), {}
    for number, pull in enumerate(PULLS):
        on_progress((1 + number / len(PULLS)) / 2)
        errors[pull] = judge.held_out_error(_design(pull), _STATIONS)
    return GuidedExample(judge, frame, errors)


def _design(pull: float) -> st.TreeDesign:
    return st.TreeDesign(pull={_STATIONS: pull, "elevation": 1})
