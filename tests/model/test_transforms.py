import numpy as np
import pytest
from scipy import special, stats

from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.settings import Model
from spamtree_engine.model.transforms import estimate
from spamtree_engine.prediction.mixture import GaussianMixture
from spamtree_engine.prediction.statistics import requested
from tests.support.cases import points

NORMAL = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize(
    ("text", "back"),
    [
        ("log", np.exp),
        ("log1p", lambda z: np.exp(z) - 1),
        ("sqrt", lambda z: np.where(z > 0, z * z, 0)),
        ("boxcox:0", np.exp),
        ("boxcox:0.25", lambda z: np.where(z > -4, (1 + z / 4) ** 4, 0)),
        ("boxcox:1", lambda z: np.where(z > -1, z + 1, 0)),
        ("logit:-5:20", lambda z: -5 + 25 / (1 + np.exp(-z))),
    ],
)
def test_back_transformed_statistics_against_simulation(text, back):
    rng, transform = np.random.default_rng(1), estimate(text, "v", NORMAL)
    means, sds = np.array([[0.2, 0.9, 0.5, -0.1]]), np.array([[0.5, 0.7, 0.3, 0.6]])
    draws = back(rng.normal(means, sds, (250_000, 4))).ravel()
    wanted = requested(["v"], [0.1, 0.99], {"v": [-7, 0, 1.5, 25]})["v"]
    found = GaussianMixture(means, sds**2, np.ones_like(sds), transform).summarise(wanted)[:, 0]
    simulated = {
        "mean": lambda _: draws.mean(),
        "sd": lambda _: draws.std(),
        "quantile": lambda level: np.quantile(draws, level),
        "above": lambda value: np.mean(draws > value),
    }
    expected = [simulated[kind](value) for kind, value in wanted]
    np.testing.assert_allclose(found, expected, rtol=0.015, atol=0.004 * max(draws.std(), 1))
    inside = draws[draws > transform.low][:100]
    np.testing.assert_allclose(transform.inverse(transform.forward(inside)), inside)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_box_cox_power_is_the_most_likely_one_in_any_unit(unit):
    values = special.inv_boxcox(4 + NORMAL, 0.4)
    power = float(estimate("boxcox", "v", unit * values).name.removeprefix("boxcox:"))
    assert power == pytest.approx(stats.boxcox(values)[1], abs=0.006)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ([0.2, 0.9], "logit:0:1"),
        ([3, 60], "logit:0:100"),
        ([0, 100], "logit:-0.5:100.5"),
        ([-0.3, 0.8], "logit:-0.31:0.81"),
        ([4, 365], "logit:0:380"),
    ],
)
def test_the_bounds_of_a_logit_lie_beyond_the_values(values, name):
    assert estimate("logit", "v", np.array(values, dtype=float)).name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log", "1 values that are not above zero.*Use log1p or sqrt"),
        ("logit:0:5", "strictly between 0 and 5.*wider bounds"),
        ("boxcox:-1", "power from 0 to 2"),
        ("logit:1:0", "not a transform"),
        ("log:x", "not a transform"),
        (3, "not a transform"),
    ],
)
def test_a_transform_that_cannot_apply_says_why(text, message):
    layer = points("v", *NORMAL[:20].reshape(2, 10), np.arange(10))
    with pytest.raises(InputError, match=message):
        Dataset.build([layer], model=Model(transforms={"v": text}))
