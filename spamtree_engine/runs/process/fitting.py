"""This module is what the process that fills a run folder does."""

from collections.abc import Sequence
from contextlib import closing

from numba.core import event

from spamtree_engine._version import __version__
from spamtree_engine.data.layer import Layer
from spamtree_engine.diagnostics.findings import FinishedFit
from spamtree_engine.diagnostics.review import review
from spamtree_engine.fitting import fit_dataset
from spamtree_engine.inference import cost
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.parallel import site_at
from spamtree_engine.prediction.cache import PredictionCache
from spamtree_engine.runs.process import journal, queueing
from spamtree_engine.runs.process.recorder import Recorder
from spamtree_engine.runs.store.project import Project


def fill(
    dataset: Dataset,
    outcomes: Sequence[Layer],
    project: Project,
    recorder: Recorder,
    scheduler: str | None,
) -> None:
    """Fit from the start, or from where the folder's journal ends, and check the result."""
    folder, inference = recorder.folder, project.inference
    recorder.parameters = family_of(dataset).parameters
    seconds = cost.estimate(dataset, project.tree, inference).seconds
    if scheduler is not None and inference.method != "gibbs":
        seconds = 0.0  # of the cores here, so it need not queue for them
    subject = __version__ + project.replace(inference=inference.replace(threads=None)).to_toml()
    with (
        site_at(scheduler, recorder.stand_by) as site,
        queueing.turn(folder.path, inference.threads, seconds, recorder.wait),
        closing(journal.StoredJournal(folder.journal, subject)) as recorder.journal,
        event.install_listener("numba:compile", _Compilations(recorder)),
    ):
        recorder.plan("Building the tree", 0.0, 0.0)
        fitted, posterior = fit_dataset(dataset, inference, recorder, site)
        folder.write_posterior(posterior)
        recorder.concluding("Checking the fit")
        finished = FinishedFit.of(fitted, posterior, outcomes, site, inference.threads)
        recorder.found(*review(finished))
        del fitted, finished
        if store := folder.prediction_cache(dataset):
            cache = PredictionCache(dataset, posterior, inference.threads, store)
            cache.fill(lambda _: recorder.concluding("Preparing for predictions"))
            folder.cache_rows(dataset)


class _Compilations(event.Listener):
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def on_start(self, _: event.Event) -> None:
        self.recorder.compiling(begins=True)

    def on_end(self, _: event.Event) -> None:
        self.recorder.compiling(begins=False)
