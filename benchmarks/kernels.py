"""One likelihood and one tree are timed in this process, each as the best of a few."""

import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import spamtree_engine as st
from benchmarks import peer
from benchmarks.table import Row
from spamtree_engine.inference.cost import dgemm_rate
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.solver.solver import Solver
from spamtree_engine.solver.threads import available_threads
from spamtree_engine.tree.build import build_tree


def likelihood(data: Path, _: Path) -> Iterator[Row]:
    [layer] = st.load(data / "heaton/lst.tif")
    solver = Solver(build_tree(Dataset.build([layer])))
    one, two, every = (_likelihood(solver, threads, 8) for threads in (1, 2, available_threads()))
    model, _, y = peer.vecchia(layer)
    theirs = best(lambda: model.neg_log_likelihood(np.array([0.1, 6.0, 10.0]), y - y.mean()), 4)
    times = f"{every:.3f} s against {theirs:.2f} s"
    yield Row("Heaton: one likelihood, speed over GPBoost's", theirs / every, "×", 5, beside=times)
    yield _share("Heaton", solver, one)
    yield Row("Heaton: two threads over one", one / two, "×", 1.7)


def growth(_: Path, __: Path) -> Iterator[Row]:
    seconds, peaks = [], []
    for count in (10**5, 10**6):
        dataset = Dataset.build(Climate(observations=count).draw(np.random.default_rng(0)).observed)
        tree = build_tree(dataset)
        tracemalloc.start()
        solver = Solver(tree)
        solver.condition(starting_table(solver)).gradient()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e9)
        tracemalloc.stop()
        seconds.append(_likelihood(solver, 2, 3))
    work = "100,000 to 1,000,000: growth in"
    times, sizes = "{:.2f} s to {:.2f} s".format(*seconds), "{:.2f} GB to {:.2f} GB".format(*peaks)
    yield Row(f"{work} a likelihood's time", seconds[1] / seconds[0], "×", most=15, beside=times)
    yield Row(f"{work} a gradient's memory", peaks[1] / peaks[0], "×", most=10, beside=sizes)
    yield _share("1,000,000", solver, one := _likelihood(solver, 1, 2))
    yield Row("1,000,000: two threads over one", one / seconds[1], "×", 1.7)
    yield Row("1,000,000: building the tree", best(lambda: build_tree(dataset), 3), "s", most=3)


def _share(work: str, solver: Solver, seconds: float) -> Row:
    rate, dgemm = solver.layout.flops / seconds, dgemm_rate()
    rates = f"{rate / 1e9:.1f} of {dgemm / 1e9:.1f} GFLOP/s, on one thread"
    return Row(f"{work}: share of the dgemm rate", 100 * rate / dgemm, "%", 40, beside=rates)


def _likelihood(solver: Solver, threads: int, repeats: int) -> float:
    solver.threads, table = threads, starting_table(solver)
    return best(lambda: solver.integrate(table), repeats)


def starting_table(solver: Solver) -> Table:
    family = family_of(solver.dataset)
    return family.table(family.values(starting_points(solver.dataset, family)[0]))


def best(work: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))
