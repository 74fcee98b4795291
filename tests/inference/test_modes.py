from dataclasses import replace

import numpy as np
import pytest

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.inference import plan, stand_in
from spamtree_engine.inference.climb import climb, measure_curvature
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.laplace import Laplace
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.target import Target
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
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


@pytest.fixture(scope="module")
def large():
    """A raster and a few stations."""
    layers = Climate(observations=50_000).draw(np.random.default_rng(0)).observed
    stations = replace(
        layers[-1], values=np.where(np.arange(1200) < 150, layers[-1].values, np.nan)
    )
    tree = build_tree(Dataset.build([layers[2], stations]), TreeDesign(knots=8))
    return Target.exact(Solver(tree))


@pytest.mark.parametrize("rungs", [1, 2])
def test_leaps_through_stand_ins_end_at_the_exact_mode_and_curvature(monkeypatch, large, rungs):
    monkeypatch.setattr(plan, "VERY_LARGE", np.inf if rungs == 1 else 0)
    assert len(stand_in.stand_ins(large)) == rungs
    found = find_modes(large, Monitor(), 0)[0]
    exact = measure_curvature(large, found, Monitor())
    assert climb(large, exact, 0.01, Monitor()).log_density - found.log_density < 1.5
    ratios = np.linalg.norm(found.scale, axis=1) / np.linalg.norm(exact.scale, axis=1)
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    # What 150 stations alone decide is far from Gaussian: within one unit of log density of the
    # mode, its exact sd itself changes by a factor of 2.5.
    assert 1 / 3 < ratios.min() <= ratios.max() < 3


def test_the_sheet_has_an_inverse_and_keeps_volumes(large):
    laplace = Laplace.expected(large, starting_points(large.dataset, large.family)[0])
    normal = np.random.default_rng(0).standard_normal((5, len(laplace.mode)))
    sheet, straight = laplace.sheet, laplace.mode + normal @ laplace.scale.T
    bent = sheet.bend(straight)
    assert np.abs(bent - straight).max() > 0.01
    np.testing.assert_allclose(sheet.straighten(bent), straight, atol=1e-8)
    for x in straight:
        assert np.linalg.det(sheet.jacobian(x)) == pytest.approx(1, abs=1e-4)
    assert (sheet.offsets(bent) ** 2).sum() < (sheet.offsets(straight) ** 2).sum()


def test_quick_is_close_to_mcmc_where_the_data_are_informative():
    tree = build_tree(smooth_pair(150))
    quick, mcmc = (infer(tree, Inference(method=method)) for method in ("quick", "collapsed"))
    for name in ("noise_sd[heat]", "noise_sd[rain]", "slope[rain,trend_x]"):
        one, other = (fit.draws[..., fit.names.index(name)] for fit in (quick, mcmc))
        assert abs(np.median(one) - np.median(other)) < 0.6 * other.std()
        assert one.std() == pytest.approx(other.std(), rel=0.4)
