"""A large run answers from the tops of its trees, which change no result and are never stale."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import spamtree_engine as st
from spamtree_engine.inference import plan
from spamtree_engine.prediction import components
from spamtree_engine.runs.store import cache, folder
from spamtree_engine.solver import layout, top
from tests.support.cases import smooth_pair_layers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAYERS = smooth_pair_layers(2500)
PLACES = st.Places(*np.array(LAYERS[0].observations()[0].to(None))[:, ::90] + 0.003, None)


@pytest.fixture(autouse=True, scope="module")
def as_if_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "CACHED_FROM", 0)
        patch.setattr(plan, "can_anneal", lambda *_: False)
        patch.setattr(folder, "_ROWS_CACHED_FROM", 0)
        patch.setattr(layout, "_SMALLEST_TASK_FLOPS", 3e5)
        yield


@pytest.fixture(scope="module")
def fitted(as_if_large):
    return st.fit(LAYERS, tree=st.TreeDesign(levels=7, knots=6, memory=12))


@pytest.fixture
def copy(fitted, tmp_path):
    return shutil.copytree(fitted.folder, tmp_path / "run")


def from_scratch(run):
    return replace(run.fitted, store=None).predict(PLACES)


def test_a_place_walks_only_its_own_subtrees_and_builds_no_tree(fitted, monkeypatch):
    expected, send_up, walked = from_scratch(fitted), top.send_up, []
    monkeypatch.setattr(components, "build_tree", None)
    monkeypatch.setattr(folder.Dataset, "of", None)
    monkeypatch.setattr(top, "send_up", lambda task, *rest: walked.append(send_up(task, *rest)))
    run = st.Run(fitted.folder)
    run.predict(PLACES.take(slice(1)))
    assert len(walked) == run.dataset.spec.parameter_draws
    assert len(run.fitted.cache.components.tops[0].arrays["tasks"]) > 8
    xr.testing.assert_identical(run.predict(PLACES), expected)


def test_other_draws_do_not_get_the_old_cache(copy):
    run, store = st.Run(copy), folder.Folder(copy)
    before, posterior = run.predict(PLACES), store.read_posterior()
    store.write_posterior(replace(posterior, draws=1.3 * posterior.draws[:, ::-1]))
    assert not run.predict(PLACES).equals(before)
    xr.testing.assert_identical(run.predict(PLACES), from_scratch(run))


@pytest.mark.parametrize("is_writable", [True, False])
def test_a_damaged_cache_is_rebuilt_and_stored_if_it_can_be(fitted, copy, monkeypatch, is_writable):
    def refuse(*_):
        raise PermissionError

    path = copy / "cache_trees.npz"
    whole = path.read_bytes()
    path.write_bytes(whole[:5000] + bytes(500) + whole[5500:])
    (copy / "cache_rows.npz").write_bytes(b"")
    if not is_writable:
        monkeypatch.setattr(cache, "write_arrays", refuse)
    xr.testing.assert_identical(st.Run(copy).predict(PLACES), fitted.predict(PLACES))
    assert bool(st.Run(copy).fitted.store.read()) == is_writable
