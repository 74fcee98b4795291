import numpy as np
import pytest

import spamtree_engine as st
from spamtree_engine.simulation.climate import _exponential_field
from spamtree_engine.simulation.synthetic import Synthetic


def test_the_synthetic_design_has_the_covariance_that_it_states():
    design = Synthetic(side=10, shared_sd=2, own_sd=1, shared_decay=3, own_decay=10)
    rng = np.random.default_rng(0)
    draws = np.array([[layer.values for layer in design.draw(rng).truth] for _ in range(1500)])
    for lag in (0, 1, 4):
        found = np.einsum("nirc,njrc->ij", draws[..., lag:], draws[..., : 10 - lag])
        h = lag / 9
        own = 4 * np.exp(-3 * h) + np.exp(-10 * h) + (lag == 0) * np.array([0.01, 0.1])
        cross = 4 * np.exp(-3 * h / np.sqrt(2)) / 2
        expected = np.array([[own[0], cross], [cross, own[1]]])
        np.testing.assert_allclose(found / (1500 * 10 * (10 - lag)), expected, atol=0.2)
        table = design.table()
        np.testing.assert_allclose(
            table.at(np.array([h]))[..., 0] + (lag == 0) * np.diag(table.noise), expected
        )


def test_the_climate_fields_have_their_range():
    field = _exponential_field((400, 600), 9.0, np.random.default_rng(0))
    assert field.var() == pytest.approx(1, abs=0.05)
    assert (field[:, 3:] * field[:, :-3]).mean() == pytest.approx(np.exp(-1), abs=0.04)


def test_the_climate_stand_in_is_written_as_ordinary_files(tmp_path):
    st.simulate("climate", tmp_path, {"observations": 20_000})
    layers, _ = st.Project.open(tmp_path / "project.toml").read()
    assert [layer.kind for layer in layers] == ["raster"] * 4 + ["points"]
    assert sum(layer.count for layer in layers) == pytest.approx(20_000, rel=0.03)
    assert np.isnan(layers[0].values).mean() == pytest.approx(0.3, abs=0.01)
    truth = st.load(tmp_path / "truth.tif")
    assert [layer.name for layer in truth] == [layer.name for layer in layers]
    seen = np.isfinite(layers[0].values)
    np.testing.assert_array_equal(truth[0].values[seen], layers[0].values[seen])
    assert np.isfinite(truth[0].values).all()
    with pytest.raises(st.InputError, match="already holds something"):
        st.simulate("climate", tmp_path)
