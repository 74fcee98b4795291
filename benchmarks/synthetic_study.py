"""This repeats the paper's simulation study (section 4.1): 36 settings, several data sets each.

    python -m benchmarks.synthetic_study [--repeats 3] [--gibbs-every 51]

Every method predicts both variables at 1,000 cells where neither was observed.
The oracle is dense kriging
with the true parameters and the true mean of zero.
"""

import argparse
import itertools
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import spamtree_engine as st
from benchmarks.scores import score
from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.simulation.simulation import Simulation
from spamtree_engine.simulation.synthetic import Synthetic
from spamtree_engine.solver.threads import available_threads

TREES = ["default", "full_depth", "depth_one", "low_rank", "independent_partitions"]
TEST_CELLS = 1000
GIBBS_DRAWS = 750  # for each chain: enough to measure its rate, far too few to converge
SDS, DECAYS = (1.0, 2.0), (0.1, 1.0, 10.0)


def oracle(simulation: Simulation, design: Synthetic, test: Ints) -> pd.DataFrame:
    """Krige with the true parameters. `test` indexes one variable's cells, then the other's."""
    table, y = design.table(), _flat(simulation.observed)
    cells = np.column_stack([axis.ravel() for axis in design.grid.centres()])
    seen = np.flatnonzero(np.isfinite(y))

    def with_seen(others: Ints) -> Floats:
        points = [(cells[index % len(cells)], index // len(cells)) for index in (others, seen)]
        return table.between(*points[0], *points[1])

    factor = np.linalg.cholesky(with_seen(seen) + np.diag(table.noise[seen // len(cells)]))
    weights = linalg.solve_triangular(factor, with_seen(test).T, lower=True)
    mean = linalg.solve_triangular(factor, y[seen], lower=True) @ weights
    prior = (table.amplitude.sum(axis=0).diagonal() + table.noise)[test // len(cells)]
    low, high = stats.norm.interval(0.95, mean, np.sqrt(prior - (weights**2).sum(axis=0)))
    return pd.DataFrame({"mean": mean, "q500": mean, "q025": low, "q975": high})


def predictions(run: st.Run, design: Synthetic, cells: Ints) -> pd.DataFrame:
    x, y = (axis.ravel()[cells] for axis in design.grid.centres())
    found = run.predict(st.Places(x, y, None))
    statistics = ("mean", "q025", "q500", "q975")
    return pd.DataFrame({key: np.r_[found[f"y1_{key}"], found[f"y2_{key}"]] for key in statistics})


def study(number: int, design: Synthetic, with_gibbs: bool) -> list[dict[str, object]]:
    """Run every method on one data set, on one thread."""
    threadpool_limits(1)
    rng = np.random.default_rng(number)
    simulation = design.draw(rng)
    unseen = np.isnan(_flat(simulation.observed)).reshape(2, -1).all(axis=0)
    cells = rng.choice(np.flatnonzero(unseen), TEST_CELLS, replace=False)
    test = np.r_[cells, cells + len(unseen)]
    truth = _flat(simulation.truth)[test]
    rows = [{"tree": "oracle", "method": "", **score(oracle(simulation, design, test), truth)}]
    fits = [(tree, "quick") for tree in TREES] + [("default", "collapsed")]
    for tree, method in fits + [("default", "gibbs")] * with_gibbs:
        draws = GIBBS_DRAWS if method == "gibbs" else None
        began = time.process_time()
        run = st.fit(
            simulation.observed,
            tree=st.TreeDesign.preset(tree),
            inference=st.Inference(method=method, threads=1, draws=draws),
        )
        row = {"tree": tree, "method": method, "seconds": time.process_time() - began}
        row |= {key: run.summary()[key] for key in ("max_rhat", "min_ess_bulk")}
        rows.append(row | score(predictions(run, design, cells), truth))
    return [row | {"data_set": number} for row in rows]


def _flat(layers: list[st.Layer]) -> Floats:
    return np.concatenate([layer.values.ravel() for layer in layers])


def report(results: pd.DataFrame) -> None:
    best = results[results.tree == "oracle"].set_index("data_set").rmse
    results["oracle_rmse"] = results.data_set.map(best)
    groups = results.groupby(["tree", "method"], sort=False)
    table = groups[["rmse", "oracle_rmse", "mae", "coverage", "seconds"]].mean()
    table.insert(1, "to_oracle", table.rmse / table.pop("oracle_rmse"))
    print(table.assign(data_sets=groups.size()).round(3).to_string(), end="\n\n")

    chains = results.dropna(subset="max_rhat").astype({"max_rhat": float, "min_ess_bulk": float})
    chains["converged"] = (chains.max_rhat <= 1.05) & (chains.min_ess_bulk >= 200)
    chains["ess_per_second"] = chains.min_ess_bulk / chains.seconds
    summary = chains.groupby("method").agg(
        converged=("converged", "mean"),
        worst_rhat=("max_rhat", "max"),
        worst_ess=("min_ess_bulk", "min"),
        median_seconds=("seconds", "median"),
        median_ess_per_second=("ess_per_second", "median"),
    )
    print(summary.round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="data sets for each setting")
    parser.add_argument("--gibbs-every", type=int, default=51, help="run gibbs on every Nth")
    parser.add_argument("--out", help="a CSV file for the result of every fit")
    options = parser.parse_args()
    settings = itertools.product(range(options.repeats), DECAYS, DECAYS, SDS, SDS)
    designs = [
        Synthetic(shared_decay=decay, own_decay=own_decay, shared_sd=sd, own_sd=own_sd)
        for _, decay, own_decay, sd, own_sd in settings
    ]
    numbers, rows = range(len(designs)), []
    with_gibbs = [number % options.gibbs_every == 0 for number in numbers]
    with ProcessPoolExecutor(available_threads()) as pool:
        # The four settings of a chunk share their Cholesky factors.
        for number, found in enumerate(pool.map(study, numbers, designs, with_gibbs, chunksize=4)):
            rows += found
            print(f"{number + 1} of {len(designs)} data sets", file=sys.stderr)
            if options.out:
                pd.DataFrame(rows).to_csv(options.out, index=False)
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
