"""Data with next to nothing in them give a sound map or a clear message."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS

import spamtree_engine as st
from spamtree_engine.io import write_maps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 10, (2, 40))
VALUES = np.sin(X) + np.cos(Y / 2) + 0.1 * RNG.normal(size=40)
GRID = st.Grid((1, 0, 0, 0, -1, 10), (10, 10), None)


def layer(values, x=X, y=Y, name="a", crs=None):
    return st.Layer(name=name, values=np.asarray(values, float), geometry=st.Places(x, y, crs))


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([layer(VALUES), layer(np.ones(40), name="b")], "'b' has the same value everywhere"),
        ([layer([0.3, 0.1 + 0.2] * 20)], "the same value everywhere"),
        ([layer(VALUES[:2], X[:2], Y[:2])], "only 2 usable"),
        ([layer(VALUES, 0 * X + 1, 0 * Y)], "at one place"),
        ([layer(VALUES * 1e200)], "too extreme"),
        ([layer(VALUES * 1e-200)], "too extreme"),
    ],
)
def test_nothing_to_map_is_said(layers, message):
    with pytest.raises(st.InputError, match=message):
        st.fit(layers)


THIN = {
    "three points": ([layer(VALUES[:3], X[:3], Y[:3])], "too few for a linear trend"),
    "three beside many": ([layer(VALUES), layer(VALUES[:3], X[:3], Y[:3], "b")], "too few"),
    "a diagonal": ([layer(np.sin(X), X, X)], "along a line"),
    "a parallel": ([layer(np.sin(X), X / 10, 45 + 0 * Y, crs=CRS(4326))], "along a line"),
    "twins": ([layer(VALUES), layer(VALUES, name="b")], ""),
}


@pytest.mark.parametrize(
    ("case", "method"),
    [
        *((case, "quick") for case in THIN),
        *(
            (case, method)
            for case in ("three points", "twins")
            for method in ("collapsed", "gibbs")
        ),
    ],
)
def test_thin_data_give_maps_on_the_scale_of_the_data(case, method):
    layers, note = THIN[case]
    run = st.fit(layers, inference=st.Inference(method=method, draws=20, chains=2))
    maps = run.grid(None if layers[0].crs else GRID)
    assert np.isfinite(maps.to_array()).all()
    assert any(note in text for text in run.notes)
    for own in layers:
        spread = own.values.std()
        assert np.abs(maps[f"{own.name}_mean"] - own.values.mean()).max() < 4 * spread
        assert 0 < maps[f"{own.name}_sd"].min() < maps[f"{own.name}_sd"].max() < 8 * spread
    if case == "twins":
        np.testing.assert_allclose(maps["a_mean"], maps["b_mean"], atol=0.05)


@pytest.fixture(scope="module")
def plain():
    return st.fit(layer(VALUES)).grid(GRID)


@pytest.mark.parametrize(("factor", "offset"), [(1e12, 0), (1e-12, 0), (1, 1e12), (1e40, 0)])
def test_the_unit_does_not_matter(plain, factor, offset, tmp_path):
    run = st.fit(layer(offset + factor * VALUES))
    maps = run.grid(GRID)
    for name in ("maps.tif", "maps.nc"):
        write_maps(maps, tmp_path / name)
    with rasterio.open(tmp_path / "maps.tif") as file:
        means = maps["a_mean"], file.read(1), xr.load_dataset(tmp_path / "maps.nc")["a_mean"]
    for mean in means:
        np.testing.assert_allclose((mean - offset) / factor, plain["a_mean"], atol=0.01)
    np.testing.assert_allclose(maps["a_sd"] / factor, plain["a_sd"], rtol=0.02)
    draws = (run.sample(100, GRID)["a"] - offset) / factor
    assert (np.abs(draws.mean("draw") - plain["a_mean"]) < 0.6 * plain["a_sd"]).all()
    assert plain["a_mean"].dtype == np.float32
