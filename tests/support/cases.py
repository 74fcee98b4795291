"""Small random problems."""

import numpy as np
from hypothesis import strategies as st

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.model.settings import Model, Priors
from spamtree_engine.model.tree_design import TreeDesign


def points(name, x, y, values, crs=None, units=""):
    places = Places(np.asarray(x, dtype=float), np.asarray(y, dtype=float), crs)
    return Layer(name=name, values=np.asarray(values, dtype=float), geometry=places, units=units)


def misaligned(rng, variables, *, most=60, varying=False, globe=False):
    """Variables of unequal size, with some places shared between them and some repeated."""
    pool = rng.uniform(size=(most * 2, 2))
    crs = None
    if globe:
        pool, crs = (pool - 0.5) * [360, 160], LONLAT
    layers = []
    for i in range(variables):
        x, y = pool[rng.integers(len(pool), size=rng.integers(6, most))].T
        layers.append(points(f"v{i}", x, y, np.sin(4 * x + i) + rng.normal(size=len(x)), crs))
    covariate = points("c", *pool.T, rng.normal(size=len(pool)), crs)
    model = Model(varying=["c"] if varying else [], priors=Priors(coefficient_sd=2.0))
    return Dataset.build(layers, [covariate], model)


def random_table(rng, dataset, smooth=False):
    """Two coregionalised terms, the second with a rate for each process and no cross terms."""
    outcomes = len(dataset.outcomes)
    size = outcomes * dataset.rows.loadings.shape[1]
    mixing = rng.normal(size=(size, size))
    amplitude = np.stack([mixing @ mixing.T / size, np.diag(rng.uniform(0.2, 1, size))])
    own = rng.uniform(2, 20, size)
    rate = np.stack([np.full((size, size), rng.uniform(1, 8)), np.add.outer(own, own) / 2])
    stretch = rng.normal(scale=0.4, size=(2, 1, 1, 2)) * dataset.domain.has_compass
    smoothness = rng.choice([0.5, 0.5, 1.5, 2.5]) if smooth else 0.5
    rate *= 1 if smoothness == 0.5 else 4
    return Table.of(amplitude, rate, rng.uniform(0.02, 0.5, outcomes), stretch, float(smoothness))


def random_sites(rng, dataset):
    """Other values than the data's, with variances that span four orders of magnitude."""
    count = len(dataset.y)
    weight = rng.choice([0.0, 0.3, 1.0, 4.0], count)
    return Sites(rng.normal(size=count), 10 ** rng.uniform(-2, 2, count), weight)


def random_targets(rng, dataset, count=30):
    """New rows, a third of them at observed sites."""
    rows = dataset.rows.take(rng.integers(len(dataset.y), size=count))
    moved = (np.arange(count) % 3 > 0)[:, None]
    return rows._replace(
        coords=rows.coords + moved * rng.normal(scale=0.1, size=rows.coords.shape),
        design=rng.normal(size=rows.design.shape),
        loadings=rng.normal(size=rows.loadings.shape),
    )


designs = st.builds(
    TreeDesign,
    levels=st.integers(1, 7),
    depth=st.none() | st.integers(1, 4),
    memory=st.sampled_from([0, 1, 3, 6]),
    roots=st.sampled_from([1, 1, 2, 4]),
    splits=st.integers(2, 4),
    knots=st.integers(1, 9),
    pull=st.fixed_dictionaries({}, optional={"v0": st.sampled_from([0.1, 100.0])}),
    leaf_rule=st.sampled_from(["cell", "same_variable", "any_variable"]),
    partition=st.sampled_from(["balanced", "regular"]),
    knot_rule=st.sampled_from(["cuts", "grid"]),
    independent_leaves=st.booleans(),
)


@st.composite
def problems(draw, smooth=False):
    """(dataset, design, table, generator), on 1 to 4 variables."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rarely = st.sampled_from([False, False, False, True])
    dataset = misaligned(rng, draw(st.integers(1, 4)), varying=draw(rarely), globe=draw(rarely))
    return dataset, draw(designs), random_table(rng, dataset, smooth), rng


def smooth_pair_layers(count, seed=0, crs=None):
    """Two misaligned, negatively related variables on [0, 1]², in units of very different size."""
    rng = np.random.default_rng(seed)
    (x, y), (u, v) = rng.uniform(size=(2, 2, count))
    return [
        points("heat", x, y, 20 + 3 * surface(x, y) + rng.normal(0, 0.3, count), crs, "degC"),
        points("rain", u, v, 500 - 80 * surface(u, v) + rng.normal(0, 20, count), crs, "mm"),
    ]


def surface(x, y):
    return np.sin(7 * x) * np.cos(5 * y)


def smooth_pair(count, seed=0):
    return Dataset.build(smooth_pair_layers(count, seed))
