from dataclasses import replace

import numpy as np
import pytest

from spamtree_engine.data.dataset import Dataset
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.inference import modes, stand_in
from spamtree_engine.inference.climb import climb, measure_curvature
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.target import Target
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tree.design import TreeDesign
from tests.support.cases import smooth_pair


def test_the_mode_is_a_maximum_with_the_stated_curvature():
    target = Target.exact(Solver(build_tree(smooth_pair(200))))
    laplace = find_modes(target, Monitor(), 0)[0]
    measured = np.linalg.norm(laplace.scale, axis=0) < 1.49  # wider ones are cut to the prior's
    assert measured.sum() >= 7
    for axis in 0.1 * laplace.scale.T[measured]:
        ahead, behind = (target.evaluate(laplace.mode + step)[0] for step in (axis, -axis))
        assert abs(ahead - behind) / 0.2 < 0.1
        assert 2 * laplace.log_density - ahead - behind == pytest.approx(0.01, rel=0.3)


def test_the_curvature_is_still_measured_where_a_raster_has_no_noise():
    grid = Grid((0.025, 0, 0, 0, -0.025, 1), (40, 40), None)
    rough = np.random.default_rng(0).normal(size=grid.shape).cumsum(axis=0).cumsum(axis=1)
    tree = build_tree(Dataset.build([Layer(name="smooth", values=rough, geometry=grid)]))
    target = Target.exact(Solver(tree))
    laplace = find_modes(target, Monitor(), 0)[0]
    assert np.exp(laplace.mode[target.family.noise_entries]) < 0.015
    for axis in 0.05 * laplace.scale.T[np.linalg.norm(laplace.scale, axis=0) < 1.49]:
        ahead, behind = (target.evaluate(laplace.mode + step)[0] for step in (axis, -axis))
        assert 2 * laplace.log_density - ahead - behind == pytest.approx(0.05**2, rel=0.3)


def test_the_search_through_stand_ins_ends_at_the_exact_mode(monkeypatch):
    monkeypatch.setattr(stand_in, "_PATCHES", 12)
    layers = Climate(observations=50_000).draw(np.random.default_rng(0)).observed
    tree = build_tree(Dataset.build([layers[0], layers[-1]]), TreeDesign(knots=8))
    target = Target.exact(Solver(tree))
    assert len(stand_in.stand_ins(target)) == 2
    found = find_modes(target, Monitor(), 0)[0]
    polished = climb(target, measure_curvature(target, found, Monitor()), 1e-3, Monitor())
    assert polished.log_density - found.log_density < 2


def test_a_sparse_variables_curvature_from_the_thin_sample_is_near_the_exact_one(monkeypatch):
    monkeypatch.setattr(stand_in, "_PATCHES", 12)
    monkeypatch.setattr(modes, "_MOST_CURVATURE_WORK", 0)
    layers = Climate(observations=50_000).draw(np.random.default_rng(0)).observed
    stations = replace(
        layers[-1], values=np.where(np.arange(1200) < 150, layers[-1].values, np.nan)
    )
    tree = build_tree(Dataset.build([layers[2], stations]), TreeDesign(knots=8))
    target = Target.exact(Solver(tree))
    found, own = (
        find_modes(target, Monitor(), 0)[0],
        target.family.entries_of(np.array([False, True])),
    )
    exact = measure_curvature(target, found, Monitor())
    ratios = (found.precision.diagonal() / exact.precision.diagonal())[own]
    assert own.sum() == 4
    # It may be narrowed where the posterior is lopsided, but is never much wider.
    assert ratios.min() > 1 / 1.5
    assert np.median(ratios) < 4


def test_quick_is_close_to_mcmc_where_the_data_are_informative():
    tree = build_tree(smooth_pair(150))
    quick, mcmc = (infer(tree, Inference(method=method)) for method in ("quick", "collapsed"))
    for name in ("noise_sd[heat]", "noise_sd[rain]", "slope[rain,trend_x]"):
        one, other = (fit.draws[..., fit.names.index(name)] for fit in (quick, mcmc))
        assert abs(np.median(one) - np.median(other)) < 0.6 * other.std()
        assert one.std() == pytest.approx(other.std(), rel=0.4)
