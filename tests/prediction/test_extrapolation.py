"""Far from the observations, maps stay within reason, widen, and say so."""

import pickle

import numpy as np
import pytest
import rasterio
from scipy import integrate, stats

import spamtree_engine as st
from spamtree_app.cli import main
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.predictions import Prediction
from spamtree_app.publishing.methods import methods
from spamtree_app.publishing.words import worded
from spamtree_engine.data.places import LONLAT
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.transforms import estimate, named
from spamtree_engine.prediction.extrapolation import Envelope
from tests.support.cases import points, surface

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*is an extrapolation")

GRID = st.Grid((0.05, 0, 0, 0, -0.05, 1), (20, 20), None)
X, Y = GRID.centres()
PEAK = np.exp(-((X - 0.525) ** 2 + (Y - 0.525) ** 2) / 0.02)
RNG = np.random.default_rng(0)
LOW = np.unravel_index(RNG.choice(np.flatnonzero(PEAK < 1e-3), 50, replace=False), GRID.shape)
NOISE = RNG.normal(size=50)


def raster(name, values):
    return st.Layer(name=name, values=values, geometry=GRID)


def gauges(values):
    return points("v", X[LOW], Y[LOW], values)


@pytest.fixture(scope="module")
def storm():
    """Of a radar that sees next to nothing at the gauges, and a table that misses them all."""
    covariates = [raster("radar", 30 * PEAK), points("salinity", *RNG.uniform(size=(3, 9)))]
    model = st.Model(transforms={"v": "sqrt"})
    with pytest.warns(UserWarning, match="'salinity' is unknown at 50 of the 50 observations"):
        return st.fit(gauges(NOISE.clip(0)), covariates, model=model)


def test_a_covariate_is_held_back_flagged_and_named(storm):
    with pytest.warns(UserWarning, match=r"\d+% of the map is .* 'radar' is beyond") as issued:
        maps = st.Run(storm.folder).grid(extrapolation=True)
    assert [each.filename for each in issued] == [__file__]
    assert list(maps) == [*storm.grid(), "v_extrapolation"]
    flags = maps.v_extrapolation.to_numpy()
    assert (flags[PEAK > 2e-3] == 2).all()
    assert (flags[LOW] == 0).all()
    assert maps.attrs["notes"].startswith(f"Warning: {np.mean(flags >= 2):.0%} of the map")
    assert any(f"{np.mean(flags >= 2):.0%} of the default map" in x for x in storm.notes)
    assert maps.v_mean.max() < 2 * NOISE.max()
    assert maps.v_sd.to_numpy()[PEAK > 0.1].min() > 1.3 * np.median(maps.v_sd.to_numpy()[LOW])


def test_the_command_and_the_page_map_the_flags(storm, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(storm.folder), "--extrapolation", "--out", str(tmp_path / "a.tif")])
    assert capsys.readouterr().err.count("Warning: ") == 1
    view = MapView(variable="v", panels=["extrapolation"])
    maps = storm.grid(**Prediction(storm.grid(), storm.outcomes).request(view))
    prediction = Prediction(maps, storm.outcomes)
    [scene] = prediction.scenes(view)
    with rasterio.open(tmp_path / "a.tif") as bands:
        np.testing.assert_array_equal(scene.raster.layers[0].values, bands.read(6))
    assert scene.raster.scale.classes[2] == "covariate"
    assert "'radar' is beyond" in prediction.notes(view)[0]


def test_a_validation_says_what_it_cannot_vouch_for(storm):
    found = st.validate(storm.fitted, st.HoldOut(rounds=1), refit=False)
    assert "'radar' is beyond" in found.notes[-1]


def test_only_covariates_in_use_are_listed(storm):
    facts = storm._repr_html_().partition("</table>")[0]
    for text in (facts, storm.summary()["model"], methods(storm), worded(MapView(), storm).caption):
        assert "radar" in text
        assert "salinity" not in text


def test_a_lapse_rate_is_followed_far_above_the_highest_station():
    height = 400 + 300 * surface(X, Y) + 2800 * PEAK
    truth = 25 - 0.0065 * height
    maps = st.FittedModel.fit(gauges(truth[LOW] + 0.2 * NOISE), raster("height", height)).grid()
    assert np.abs(maps.v_mean - truth).max() < 1.5
    assert ((maps.v_q025 < truth) & (truth < maps.v_q975)).all()


def test_a_logarithm_under_a_peak_stays_within_reason():
    rain, height = np.exp(4 + X[LOW] + 0.1 * NOISE), 200 + 60 * X + surface(X, Y) + 3000 * PEAK
    model = st.Model(transforms={"v": "log"})
    maps = st.FittedModel.fit(gauges(rain), raster("height", height), model=model).grid()
    assert 0 < maps.to_dataarray().min() < maps.to_dataarray().max() < 20 * rain.max()


def test_a_trend_is_held_beyond_the_observations_by_an_error_that_draws_share():
    clear = np.where(
        X < 0.25, 0.2 + 2 * X + np.random.default_rng(1).normal(0, 0.02, X.shape), np.nan
    )
    model = st.FittedModel.fit(raster("v", clear))
    maps = model.grid(extrapolation=True)
    assert maps.v_mean.max() < 0.8
    assert maps.v_sd[:, -1].min() > 0.15 > 0.05 > maps.v_sd[:, :5].max()
    np.testing.assert_array_equal(maps.v_extrapolation, X > 0.25)
    assert "75% of the map is an extrapolation for 'v', outside the" in maps.attrs["notes"]
    drawn = model.sample(400, GRID)
    assert drawn.attrs["notes"] == maps.attrs["notes"]
    np.testing.assert_allclose(drawn.v[..., -1].std("draw"), maps.v_sd[:, -1], rtol=0.15)
    assert drawn.v[..., -1].mean("y").std() > 0.8 * maps.v_sd[:, -1].mean()
    undamped = st.FittedModel.fit(raster("v", clear), model=st.Model(damping=False)).grid()
    assert undamped.v_mean[:, -1].mean() == pytest.approx(2.15, abs=0.2)


def test_no_limit_touches_an_observation_and_a_slanting_coast_is_held_at_right_angles():
    along, across = np.random.default_rng(2).uniform(size=(2, 50)) * [[1], [0.05]]
    layer = points("v", along + across, along - across, NOISE)
    dataset = Dataset.build([layer])
    rows, _, added = dataset.targets_at(0, dataset.locate(layer.geometry))
    assert not added.any()
    np.testing.assert_allclose(np.sort(rows.design, 0), np.sort(dataset.rows.design, 0))
    inland = st.Places(0.5 + np.array([0.2, 0.4]), 0.5 - np.array([0.2, 0.4]), None)
    rows, _, added = dataset.targets_at(0, dataset.locate(inland))
    np.testing.assert_allclose(*rows.design / dataset.outcomes[0].coefficient_sd, atol=0.01)
    assert 0 < added[0] < added[1]


def test_on_the_globe_only_the_unobserved_hemisphere_is_an_extrapolation():
    lon, lat = np.random.default_rng(3).uniform(size=(2, 200)) * [[360], [90]]
    dataset = Dataset.build([points("v", lon - 180, lat, np.sin(lat), LONLAT)])
    places = st.Places(np.array([180.0, 0, 90]), np.array([45.0, 90, -50]), LONLAT)
    assert Envelope(dataset, 0).flag(dataset.locate(places))[0].tolist() == [0, 0, 1]


def test_scattered_stations_give_no_warning():
    model = st.FittedModel.fit(gauges(NOISE), raster("c", surface(X, Y)))
    assert not any("extrapolation" in note for note in model.notes)
    assert "notes" not in model.grid().attrs


@pytest.mark.parametrize("name", ["log", "log1p", "sqrt", "boxcox:0.1"])
def test_above_its_ceiling_a_transform_is_its_tangent(name):
    plain = named(name, "v")
    transform, values = pickle.loads(pickle.dumps(plain.linear_above(50))), np.array([3.0, 50, 900])
    np.testing.assert_array_equal(transform.forward(values[:2]), plain.forward(values[:2]))
    np.testing.assert_allclose(transform.inverse(transform.forward(values)), values)
    np.testing.assert_allclose(transform.forward(np.array(50.5)), plain.forward(50.5), rtol=1e-4)
    means, sds = np.array([1.0, 3, 800]), np.array([0.2, 1.5, 50])
    found = np.transpose(transform.moments(means, sds**2))
    scores = np.linspace(-8, 8, 4001)
    for mean, sd, moments in zip(means, sds, found, strict=True):
        back, density = transform.inverse(mean + sd * scores), stats.norm.pdf(scores)
        first, second = integrate.trapezoid([back * density, back**2 * density], scores)
        np.testing.assert_allclose(moments, [first, second - first**2], rtol=0.01)


@pytest.mark.parametrize("dry", [0.01, 0.5, 0.8])
def test_box_cox_on_rain_with_zeros_keeps_its_mean(dry):
    rng = np.random.default_rng(4)
    rain = rng.gamma(0.7, 13, 400) * (rng.uniform(size=400) > dry)
    transform = estimate("boxcox", "v", rain)
    values = transform.forward(rain)
    mean, _ = transform.moments(np.array([values.mean()]), np.array([values.var()]))
    assert mean.item() == pytest.approx(rain.mean(), rel=0.1)
