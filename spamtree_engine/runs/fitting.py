"""What the process that fills a run folder does."""

from spamtree_engine.covariance.latent_distance import LatentDistance
from spamtree_engine.data.dataset import Dataset
from spamtree_engine.inference.methods import infer
from spamtree_engine.runs.project import Project
from spamtree_engine.runs.recorder import Recorder
from spamtree_engine.tree.build import build_tree


def fill(dataset: Dataset, project: Project, recorder: Recorder) -> None:
    recorder.parameters = LatentDistance(dataset).parameters
    recorder.plan("Building the tree", 0.0, 0.0)
    tree = build_tree(dataset, project.tree)
    recorder.checkpoint(infer(tree, project.inference, recorder))
