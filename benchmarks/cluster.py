"""A fit on two workers of one thread each is compared with one on two local threads."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spamtree_engine as st
from benchmarks.kernels import best, starting_table
from benchmarks.processes import Usage, spamtree
from benchmarks.table import Row
from spamtree_engine.parallel import site_at
from spamtree_engine.solver.solver import Solver
from spamtree_engine.solver.tasks import send_up
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.tree.build import build_tree
from tests.support.cluster import Processes, running

_WORK = "1,000,000, two workers"


def compare(local: Usage, scratch: Path) -> Iterator[Row]:
    """Repeat on workers the `local` fit of `data/project.toml` into `run`, in this folder."""
    fit = ["fit", scratch / "data/project.toml", "--out"]
    with running(scratch, workers=2) as processes:
        spread = spamtree(
            *fit, scratch / "spread", "--threads", 1, "--scheduler", processes.address
        )
        runs = st.Run(scratch / "run"), st.Run(scratch / "spread")
        draws = "the same draws" if runs[0].draws.identical(runs[1].draws) else "**other draws**"
        beside = f"{spread.seconds:.0f} s against {local.seconds:.0f} s, with {draws}"
        ratio = spread.seconds / local.seconds
        yield Row(f"{_WORK}: a fit's time over the local", ratio, "×", most=1.25, beside=beside)
        yield from _steps(runs[0], processes)


def _steps(run: st.Run, processes: Processes) -> Iterator[Row]:
    tree = build_tree(run.dataset, run.project.tree)
    here = Solver(tree, threads=2)
    table, tasks = starting_table(here), here.layout.tasks
    with site_at(processes.address) as site:
        there = site.solver(tree, None)
        with processes.counting_bytes() as once:
            there.integrate(table)
        for step, method in (("likelihood", "integrate"), ("gradient", "differentiate")):
            local, spread = (best(partial(getattr(x, method), table), 3) for x in (here, there))
            times = f"{spread:.2f} s against {local:.2f} s"
            name = f"{_WORK}: a {step}'s"
            yield Row(f"{name} time over the local", spread / local, "×", most=1.25, beside=times)
            with processes.counting_bytes() as moved:
                getattr(there, method)(table)
            beside = f"{len(tasks)} tasks; the data, sent once, are {once[0] / 1e6:.0f} MB"
            yield Row(f"{name} traffic", moved[0] / 1e6, "MB", beside=beside)

    nothing = np.empty(0)
    with serial_blas(), here.workspaces.borrow(table) as space:
        messages = [send_up(task, here.layout.nodes, table, space, nothing) for task in tasks]
    top = best(lambda: here.join(table, messages, nothing), 3)
    beside = f"of {here.layout.flops / 1e9:.0f} GFLOP in all"
    yield Row(f"{_WORK}: the top of the tree, in a likelihood", top, "s", beside=beside)
