"""Inside a wide gap, steps across the tree's cuts are compared with the steps beside them."""

from dataclasses import replace

import numpy as np
import pytest

from spamtree_engine.data.places import Places
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.prediction.statistics import USUAL
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.tree.build import build_tree

GAP = np.s_[25:75, 45:115]


@pytest.fixture(scope="module")
def clouded():
    """A raster with a seventh of it missing in one piece, its posterior, and the gap's places."""
    layer = Climate(observations=50_000).draw(np.random.default_rng(1)).truth[0]
    values = layer.values.copy()
    values[GAP] = np.nan
    dataset = Dataset.build([replace(layer, values=values)])
    x, y = (axis[GAP].ravel() for axis in layer.geometry.centres())
    return dataset, infer(build_tree(dataset), Inference()), Places(x, y, layer.crs)


def steps_across_over_beside(clouded, design):
    """For the mean and the sd, in the tree whose cuts show most."""
    dataset, posterior, places = clouded
    dataset = replace(dataset, spec=replace(dataset.spec, tree=design))
    [field] = Predictor(dataset, posterior).predict(places, {"lst_day": USUAL}).fields
    maps = np.reshape([field.statistics[each] for each in USUAL[:2]], (2, 50, 70))
    coords, ratios = dataset.domain.coords(places), []
    for turn in range(dataset.spec.turns if design.blend else 1):
        leaf = build_tree(dataset, design, turn=turn).locate(coords, np.zeros(len(coords), int))
        across, beside = [], []
        for cells, values in (leaf.reshape(50, 70), maps), (leaf.reshape(50, 70).T, maps.mT):
            steps, cut = np.diff(values) ** 2, np.diff(cells)[:, 1:-1] != 0
            across.append(steps[..., 1:-1][:, cut])
            beside.append((steps[..., :-2] + steps[..., 2:])[:, cut] / 2)
        ratios.append(np.sqrt(np.hstack(across).sum(axis=1) / np.hstack(beside).sum(axis=1)))
    return np.max(ratios, axis=0)


def test_the_default_maps_have_no_seams(clouded):
    assert (steps_across_over_beside(clouded, TreeDesign()) < 1.25).all()


def test_one_tree_alone_has_seams_that_this_measure_sees(clouded):
    assert (steps_across_over_beside(clouded, TreeDesign(blend=False)) > 1.5).all()
