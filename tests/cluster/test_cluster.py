"""Work on a real cluster, held to the same work done locally."""

import asyncio
import socket
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spamtree_engine as st
from spamtree_app.cli import main
from spamtree_app.state.studio import Studio
from spamtree_engine.inference import plan, quick
from spamtree_engine.inference.mcmc import population
from spamtree_engine.inference.propagation import Propagation
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.parallel import connection, site_at
from spamtree_engine.prediction import predictor
from spamtree_engine.solver import layout
from spamtree_engine.solver.solver import Solver
from spamtree_engine.spacetime import sweep
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tuning.scores import TreeScorer
from spamtree_engine.tuning.search import search
from tests.support.cases import random_sites, random_table, smooth_pair, smooth_pair_layers
from tests.support.cluster import running, until
from tests.support.series import Series, fitted

pytestmark = pytest.mark.usefixtures("brief_annealing")

DESIGN = st.TreeDesign(levels=4, knots=6)
LAYERS = smooth_pair_layers(150)
UNPATCHED = [
    (module, name, getattr(module, name))
    for module, name in (
        (layout, "_SMALLEST_TASK_FLOPS"),
        (plan, "WEIGHTED_DRAWS"),
        (quick, "_MOST_ROUNDS"),
        (population, "_RISE"),
        (population, "_SETTLING"),
    )
]


@pytest.fixture(autouse=True, scope="module")
def many_small_tasks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "_SMALLEST_TASK_FLOPS", 3e4)
        patch.setattr(plan, "WEIGHTED_DRAWS", 32)  # each is a round trip
        patch.setattr(quick, "_MOST_ROUNDS", 1)
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster"), workers=2) as processes:
        yield processes


@pytest.fixture(scope="module")
def local():
    return st.fit(LAYERS, tree=DESIGN)


@pytest.fixture
def table_file(tmp_path):
    places, values = LAYERS[0].observations()
    pd.DataFrame({"x": places.x, "y": places.y, "heat": values}).to_csv(tmp_path / "heat.csv")
    return tmp_path / "heat.csv"


@contextmanager
def busy(cluster, workers=2):
    """So many workers take part in the block, and none holds anything after it."""
    before = cluster.tasks_done()
    yield
    assert sum(done > before.get(name, 0) for name, done in cluster.tasks_done().items()) >= workers
    until(lambda: not any(cluster.client.has_what().values()))


@contextmanager
def killing_a_worker(cluster, when):
    """Gives a function to follow progress with, and replaces the worker afterwards."""

    def follow(now):
        if len(cluster.workers) == 2 and when(now):
            cluster.kill_worker()

    yield follow
    assert len(cluster.workers) == 1
    cluster.start_workers(1)


def command(*arguments):
    """The exit status of `spamtree`."""
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    return end.value.code


def test_a_fit_has_the_local_draws(cluster, local):
    with busy(cluster):
        run = st.fit(LAYERS, tree=DESIGN, scheduler=cluster.address)
    xr.testing.assert_identical(run.draws, local.draws)
    assert not any(cluster.address.encode() in file.read_bytes() for file in run.folder.iterdir())


def test_the_steps_of_a_fit_over_time_are_shared_with_the_local_results(cluster, monkeypatch):
    monkeypatch.setattr(sweep, "_BATCH", 4)
    table = Series.simulate(stations=20, days=12).table
    with busy(cluster):
        there = fitted(table, scheduler=cluster.address)
        found = there.predict(table[["x", "y"]][:3] + 0.01)
    xr.testing.assert_identical(there.draws, (here := fitted(table)).draws)
    xr.testing.assert_identical(found, here.predict(table[["x", "y"]][:3] + 0.01))


def test_chains_share_the_workers(cluster):
    fit = partial(st.fit, LAYERS[0], tree=DESIGN)
    settings = st.Inference(method="collapsed", draws=20, chains=2, threads=2)
    with busy(cluster):
        run = fit(inference=settings, scheduler=cluster.address)
    xr.testing.assert_identical(run.draws, fit(inference=settings).draws)


def test_the_subsamples_of_large_data_work_there_too(cluster, monkeypatch):
    monkeypatch.setattr(plan, "THIN", 200)
    monkeypatch.setattr(plan, "VERY_LARGE", 1000)
    monkeypatch.setattr(plan, "is_large", lambda *_: True)
    fit = partial(st.fit, smooth_pair_layers(3000)[0], tree=st.TreeDesign(knots=8))
    xr.testing.assert_identical(fit(scheduler=cluster.address).draws, fit().draws)


def test_a_step_sends_as_little_for_ten_times_the_data(cluster, monkeypatch):
    monkeypatch.setattr(layout, "_TASKS", 4)

    def bytes_of_a_gradient(count):
        dataset = smooth_pair(count)
        table = random_table(np.random.default_rng(0), dataset)
        with site_at(cluster.address) as site:
            solver = site.solver(build_tree(dataset, st.TreeDesign(knots=8)), None)
            solver.integrate(table)
            with cluster.counting_bytes() as moved:
                solver.differentiate(table)
        return moved[0]

    few, many = bytes_of_a_gradient(5_000), bytes_of_a_gradient(50_000)
    assert 0 < many < 2 * few
    assert many < 8 * 50_000  # less than the values alone


def test_workers_get_each_rows_value_and_variance(cluster):
    dataset, rng = smooth_pair(150), np.random.default_rng(0)
    tree, table = build_tree(dataset, DESIGN), random_table(rng, dataset)
    sites = random_sites(rng, dataset)
    with site_at(cluster.address) as site:
        solver = site.solver(tree, None)
        before = solver.differentiate(table)
        found = solver.with_sites(sites).differentiate(table)
        np.testing.assert_equal(solver.differentiate(table), before)
        np.testing.assert_equal(*(x.leave_one_out(table)[:2] for x in (solver, Solver(tree))))
    np.testing.assert_equal(found, Solver(tree).with_sites(sites).differentiate(table))
    assert found[0] != before[0]


def test_a_singular_table_has_no_gradient(cluster):
    dataset = smooth_pair(150)
    table = random_table(np.random.default_rng(0), dataset)
    table = table._replace(amplitude=-table.amplitude)
    tree = build_tree(dataset, DESIGN)
    with site_at(cluster.address) as site:
        assert site.solver(tree, None).differentiate(table) == (-np.inf, None)
    assert Solver(tree).differentiate(table) == (-np.inf, None)


def test_tiles_give_the_local_maps(cluster, local, tmp_path, monkeypatch):
    grid = st.Grid((0.025, 0, 0, 0, -0.025, 1), (40, 40), None)
    expected = local.grid(grid)
    monkeypatch.setattr(predictor, "_TILE", 1000)
    with busy(cluster):
        st.Run(local.folder, scheduler=cluster.address).export(tmp_path / "maps.zarr", grid)
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "maps.zarr", chunks=None), expected.reset_coords(drop=True)
    )


@pytest.mark.parametrize("refit", [True, False])
def test_folds_give_the_local_scores(cluster, local, refit, monkeypatch):
    for module, name, value in UNPATCHED:  # folds are fitted whole on the workers
        monkeypatch.setattr(module, name, value)
    options = {"hold_out": st.HoldOut(rounds=2, variables=["rain"]), "compare": True}
    with busy(cluster):
        found = st.Run(local.folder, scheduler=cluster.address).validate(refit=refit, **options)
    pd.testing.assert_frame_equal(found.points, local.validate(refit=refit, **options).points)


def test_a_search_judges_as_the_local_one(cluster):
    arguments = TreeScorer.of(smooth_pair(250)), DESIGN, st.Inference(), 1e4
    with busy(cluster):
        found = search(*arguments, scheduler=cluster.address)
    expected = search(*arguments)
    assert [(x.design, x.loss, x.cost) for x in found] == [
        (x.design, x.loss, x.cost) for x in expected
    ]


def test_the_command_line(cluster, table_file, tmp_path):
    with busy(cluster, workers=1):
        assert (
            command("fit", table_file, "--out", tmp_path / "run", "--scheduler", cluster.address)
            == 0
        )
    xr.testing.assert_allclose(st.Run(tmp_path / "run").draws, st.fit(table_file).draws, rtol=1e-3)


def test_the_dashboard_fits_there_in_the_background(cluster, table_file, tmp_path, monkeypatch):
    monkeypatch.setenv("SPAMTREE_DATA", str(tmp_path))
    monkeypatch.setenv("SPAMTREE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SPAMTREE_SCHEDULER", cluster.address)
    studio = Studio()
    asyncio.run(studio.data.open_files([table_file]))
    with busy(cluster, workers=1):
        asyncio.run(studio.fit())
        assert studio.results.report.run.wait(200) == "done"


def test_an_error_in_the_work_arrives_as_itself(cluster):
    def work(shared, item, _):
        raise st.InputError(f"{shared} {item}")

    with site_at(cluster.address) as site, pytest.raises(st.InputError, match="no good"):
        list(site.map(work, "no", ["good"], lambda *_: None))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("identity._version.__version__ = '0.0.1'", r"version 0\.0\.1 of SpamTree Studio, and"),
        ("identity._fingerprint = lambda: 'other'", "version other of SpamTree Studio's source"),
        ("sys.modules[identity.__name__] = None", "lacks SpamTree Studio"),
    ],
)
def test_a_worker_with_other_software_is_named(cluster, tmp_path, change, message):
    odd = min(cluster.client.nthreads())
    start = "import importlib, sys; name = 'spamtree_engine.parallel.identity';"
    cluster.client.run(
        exec, f"{start} identity = importlib.import_module(name); {change}", {}, workers=[odd]
    )
    try:
        with pytest.raises(st.InputError, match=f"{odd}.*{message}"):
            st.fit(LAYERS, out=tmp_path / "run", scheduler=cluster.address)
    finally:
        undo = "del sys.modules[name]; importlib.reload(sys.modules['spamtree_engine._version'])"
        cluster.client.run(exec, f"{start} {undo}", {}, workers=[odd])
    assert not (tmp_path / "run").exists()


def test_a_worker_killed_in_a_fit_changes_nothing(cluster, local, tmp_path):
    run = st.Run._create(st.Project(tree=DESIGN), LAYERS, [], tmp_path / "run")
    run.scheduler, before = cluster.address, sum(cluster.tasks_done().values())

    def is_under_way(_):
        return sum(cluster.tasks_done().values()) > before + 20

    with killing_a_worker(cluster, is_under_way) as follow:
        run.execute(follow)
    xr.testing.assert_identical(run.draws, local.draws)


def test_a_worker_killed_in_a_map_changes_nothing(cluster, local):
    with killing_a_worker(cluster, lambda done: done > 0.2) as follow:
        found = st.Run(local.folder, scheduler=cluster.address).grid(on_progress=follow)
    xr.testing.assert_identical(found, local.grid())


def test_a_cluster_that_goes_leaves_a_run_to_resume(local, tmp_path, monkeypatch):
    with running(tmp_path, workers=0) as own:
        with monkeypatch.context() as patch:
            patch.setattr(connection, "_FIRST_WORKER", 0.2)
            with pytest.raises(st.InputError, match="has had no workers"):
                st.fit(LAYERS, scheduler=own.address)

        own.start_workers(1)
        run = st.Run._create(st.Project(tree=DESIGN), LAYERS, [], tmp_path / "run")
        run.scheduler = own.address

        def follow(now):
            if now.fraction > 0:
                own.scheduler.kill()

        with pytest.raises(st.InputError, match="no longer answers"):
            run.execute(follow)
    assert run.status == "failed"
    st.Run(run.folder).resume()
    xr.testing.assert_identical(run.draws, local.draws)


def test_an_unreachable_scheduler_is_named_and_leaves_no_folder(
    table_file, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(connection, "_ANSWER", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*deaf.getsockname())
        assert command("fit", table_file, "--out", tmp_path / "run", "--scheduler", address) == 2
    said = " ".join(capsys.readouterr().err.split())
    assert f"No Dask scheduler answers at '{address}'" in said
    assert "Traceback" not in said
    assert not (tmp_path / "run").exists()


def test_what_is_no_scheduler_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(connection, "_ANSWER", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        listening = ["{}:{}".format(*silent.getsockname()), min(cluster.client.nthreads())]
        for address in [*listening, "http://127.0.0.1:1", "127.0.0.1:x", "", 8786]:
            with pytest.raises(st.InputError, match="No Dask scheduler answers"):
                st.fit(LAYERS, scheduler=address)


def test_without_a_scheduler_dask_is_not_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert st.fit(LAYERS[0]).status == "done"
    with pytest.raises(st.InputError, match="needs the extra 'dask'"):
        st.fit(LAYERS[0], scheduler="unused")


def test_sites_that_are_propagated_on_the_workers_are_the_local_ones(cluster):
    heat, rain = smooth_pair_layers(60)
    wet = replace(rain, values=1.0 * (rain.values > 500))
    dataset = Dataset.build([heat, wet], model=st.Model(likelihoods={"rain": "bernoulli"}))
    tree, table = build_tree(dataset, DESIGN), random_table(np.random.default_rng(0), dataset)
    with site_at(cluster.address) as site:
        here, there = Propagation(Solver(tree)), Propagation(site.solver(tree, None))
        np.testing.assert_equal(*(x.run(table, 1e-3).gradient for x in (here, there)))
    np.testing.assert_equal(here.sites, there.sites)
