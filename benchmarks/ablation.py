"""Switch off each piece of the inference in turn, and print what a fit then costs.

    python -m benchmarks.ablation --data FOLDER quick heaton croatia
    python -m benchmarks.ablation --data FOLDER collapsed jura --without surrogate

A piece earns its place if a fit takes twice as long without it, on some data set. A fit's
cost is given in processor time, and in passes of the solver, which a busy machine
does not change. For `collapsed`, ratios are of the cost of an effective draw.
"""

import argparse
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import spamtree_engine as st
from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.inference import modes, plan, whittle
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.whittle import regression
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tree.tree import Tree

_PATIENCE = 2.5  # times the whole method's cost, after which a fit is stopped
_COLORADO = Path(__file__).parents[1] / "sample_data/colorado_spring"
_NAMES = ["heaton", "croatia", "jura", "colorado", "million"]
_GRID = Grid((1.0, 0, 0, 0, -1.0, 6), (6, 6), None)


_SURROGATE = patch.object(whittle, "accelerator", lambda *_: None)
SWITCHES: dict[str, dict[str, AbstractContextManager[Any]]] = {
    "quick": {
        "surrogate": _SURROGATE,
        "subsamples": patch.object(modes, "subsamples", lambda _: []),
        "patches": patch.object(plan, "VERY_LARGE", np.inf),
    },
    "collapsed": {
        "surrogate": _SURROGATE,
        "polynomial": patch.multiple(regression, _LINEAR_SD=0.0, _QUADRATIC_SD=0.0),
    },
}


class Result(NamedTuple):
    """passes: the work of all the solvers, in likelihoods of the whole data.

    reached: the best log posterior, or for MCMC the least effective sample size.
    """

    seconds: float
    passes: float
    reached: float
    stopped: bool


class _Meter(Monitor):
    def __init__(self, seconds: float) -> None:
        self.began, self.seconds = time.process_time(), seconds
        self.work, self.log_density, self.ess = 0.0, -np.inf, 1.0

    def advance(self, work: float) -> None:
        self.work += work
        if time.process_time() - self.began > self.seconds:
            raise TimeoutError

    def visit(self, chain: int, values: Floats, log_density: float) -> None:
        self.log_density = log_density

    def checkpoint(self, posterior: Posterior) -> None:
        if posterior.ess_bulk is not None:
            self.ess = float(posterior.ess_bulk.min())


def measure(tree: Tree, settings: st.Inference, seconds: float = np.inf) -> Result:
    flops, meter, stopped = Solver(tree).layout.flops, _Meter(seconds), False
    try:
        meter.checkpoint(infer(tree, settings, meter))
    except TimeoutError:
        stopped = True
    reached = meter.log_density if settings.method == "quick" else meter.ess
    return Result(time.process_time() - meter.began, meter.work / flops, reached, stopped)


def dataset(name: str, data: Path) -> Dataset:
    if name == "million":
        return _climate(10**6)
    if name == "croatia":
        files = (data / name / file for file in ("lst_day.tif", "lst_night.tif", "stations.csv"))
        return Dataset.build(st.load(*files), st.load(data / name / "elevation.tif"))
    if name == "colorado":
        layers = st.load(f"{_COLORADO / 'stations.csv'}::tmax_c,tmin_c,precip_mm")
        model = st.Model(transforms={"precip_mm": "log"})
        return Dataset.build(layers, st.load(_COLORADO / "elevation.tif"), model)
    if name == "jura":
        model = st.Model(transforms=dict.fromkeys(("Cd", "Ni", "Zn"), "log"))
        return Dataset.build(st.load(data / "jura/soil.csv"), (), model)
    return Dataset.build(st.load(data / "heaton/lst.tif"))


def _climate(count: int) -> Dataset:
    return Dataset.build(Climate(observations=count).draw(np.random.default_rng(0)).observed)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("method", choices=SWITCHES)
    parser.add_argument("names", nargs="+", choices=_NAMES)
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of the real data")
    parser.add_argument("--without", nargs="*", help="the pieces to switch off; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    switches = SWITCHES[options.method]
    pieces = list(switches) if options.without is None else options.without
    if unknown := set(pieces) - set(switches):
        parser.error(f"there is no piece {', '.join(unknown)}; choose from {', '.join(switches)}")
    settings = st.Inference(method=options.method, threads=options.threads, seed=options.seed)
    small = st.Layer(name="a", values=np.sin(np.arange(36.0)).reshape(6, 6), geometry=_GRID)
    infer(build_tree(Dataset.build([small])), settings.replace(draws=10))  # loads what is needed

    print("| data | without | seconds | passes | reached | ratio |\n|---|---|---|---|---|---|")
    for name in options.names:
        tree = build_tree(dataset(name, options.data))
        whole = measure(tree, settings)
        for piece in ["", *pieces]:
            with switches.get(piece, nullcontext()):
                found = measure(tree, settings, _PATIENCE * whole.seconds) if piece else whole
            ratio = found.seconds / whole.seconds
            if options.method == "collapsed":
                ratio *= whole.reached / found.reached
            cost = f"{found.seconds:.1f}{' (stopped)' * found.stopped} | {found.passes:.0f}"
            print(f"| {name} | {piece} | {cost} | {found.reached:.1f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
