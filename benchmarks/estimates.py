"""The time and memory that are announced before a fit are held against what it then takes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import spamtree_engine as st
from benchmarks.processes import spamtree
from benchmarks.table import Row
from spamtree_engine.inference.cost import estimate

_KINDS = "gaussian", "student", "semicontinuous", "bernoulli", "poisson", "negative_binomial"
_CASES = [
    *((kind, "quick", count) for kind in _KINDS for count in (600, 10_000)),
    *((kind, "collapsed", 300) for kind in ("gaussian", "student", "poisson")),
    ("gaussian", "collapsed", 10_000),
    ("gaussian", "gibbs", 300),
]


def estimates(_: Path, scratch: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for number, (kind, method, count) in enumerate(_CASES):
        x, y = rng.uniform(size=(2, count))
        waves = (
            rng.standard_cauchy((200, 1)) * 5 * (np.exp(2j * np.pi * rng.uniform(size=(200, 1))))
        )
        field = np.cos(waves.real * x + waves.imag * y + rng.uniform(0, 7, (200, 1))).sum(0) / 10
        noisy, rate = field + rng.normal(0, 0.3, count), np.exp(1 + field)
        values = {
            "semicontinuous": noisy.clip(0) ** 2,
            "bernoulli": rng.binomial(1, expit(2 * field)),
            "poisson": rng.poisson(rate),
            "negative_binomial": rng.poisson(rate * rng.gamma(4, 1 / 4, count)),
        }.get(kind, noisy)
        pd.DataFrame({"x": x, "y": y, "v": values}).to_csv(path := scratch / "t.csv", index=False)
        options = ["--likelihood", f"v={kind}", "--method", method, "--out", scratch / str(number)]
        options += ["--set", "inference.draws=500"] * (method == "gibbs")
        used, run = spamtree("fit", path, *options), st.Run(scratch / str(number))
        cost = estimate(run.dataset, run.project.tree, run.project.inference)
        work = f"Estimated time over the real one: {count:,} as `{kind}`, `{method}`"
        beside = f"{used.seconds:.0f} s; memory {cost.gigabytes / used.gigabytes:.2f}"
        yield Row(work, cost.seconds / used.seconds, "×", 0.5, 2, beside)
