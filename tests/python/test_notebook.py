"""What a notebook shows: the objects' own representations, and the dashboard's plots."""

import runpy
from pathlib import Path

import holoviews as hv
import pytest
from bokeh.models import GlyphRenderer, Plot

import spamtree_engine as st
from spamtree_app import notebook
from tests.support.cases import points, smooth_pair_layers
from tests.support.samples import copy_coarsely

MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def validation(run):
    return run.validate(st.HoldOut(rounds=1), refit=False)


def test_a_layer_a_run_and_a_validation_show_their_facts(run, validation):
    assert "213 of 225" in run.outcomes[0]._repr_html_()
    assert all(row["name"] in run._repr_html_() for row in run.summary()["parameters"])
    assert "noise_sd[tmax_c]" in run.fitted._repr_html_()
    assert f"{validation.scores()['rmse'][0]:.4g}" in validation._repr_html_()


def test_a_run_without_results_and_a_layer_without_values_show_too(run, tmp_path):
    assert "Run: interrupted" in st.Run.create(run.project, tmp_path / "run")._repr_html_()
    assert "0 of 1" in points("gap", [0], [0], [float("nan")])._repr_html_()


def test_names_and_units_are_shown_as_text():
    [heat, _] = smooth_pair_layers(30)
    layer = points(MARKUP, heat.geometry.x, heat.geometry.y, heat.values, units=MARKUP)
    run = st.fit(layer)
    for shown in (layer, run, run.validate(st.HoldOut(rounds=1), refit=False)):
        assert "&lt;img src=x&gt;" in shown._repr_html_()
        assert MARKUP not in shown._repr_html_()


@pytest.mark.parametrize(
    ("draw", "panels"),
    [
        (lambda run, _: notebook.layers(run.outcomes, *run.covariates), 3),
        (lambda run, _: notebook.layers(smooth_pair_layers(30)), 2),
        (lambda run, _: notebook.maps(run.fitted, "precip_mm"), 2),
        (lambda run, _: notebook.tree(run), 1),
        (lambda run, _: notebook.covariance(run, kind="variogram"), 3),
        (lambda _, validation: notebook.validation(validation), 2),
        (lambda run, _: notebook.variograms(st.explore(run.outcomes), by_direction=True), 3),
        (lambda run, _: notebook.values(st.explore(run.outcomes, run.covariates)), 4),
        (lambda run, _: notebook.stations(run, run.suggest(2)), 2),
    ],
    ids=[
        "layers",
        "planar layers",
        "maps",
        "tree",
        "covariance",
        "validation",
        "variograms",
        "values",
        "stations",
    ],
)
def test_a_plot_renders_without_a_server(run, validation, draw, panels):
    plots = list(hv.render(draw(run, validation)).select({"type": Plot}))
    assert len(plots) == panels
    assert all(plot.select({"type": GlyphRenderer}) for plot in plots)


def test_what_cannot_be_drawn_is_refused(run):
    for call, message in [
        (lambda: notebook.layers("stations.csv"), "Only layers"),
        (lambda: notebook.layers(3), "Only layers"),
        (lambda: notebook.layers(run.outcomes, smooth_pair_layers(9)), "no coordinate system"),
        (lambda: notebook.maps(run, "snow"), "snow"),
        (lambda: notebook.maps("my_run"), "type str cannot be"),
        (lambda: notebook.maps(run, predicted=run.draws), "holds no maps"),
        (lambda: notebook.maps(run, predicted=run.sample(1)), "lacks 'tmax_c'"),
        (lambda: notebook.tree(run, 99), "no level 99"),
        (lambda: notebook.validation(None), "no validation"),
        (lambda: notebook.variograms(run), "what `explore` returns"),
        (lambda: notebook.stations(run, None), "what `run.suggest` returns"),
        (lambda: notebook.report(run.fitted, "paper"), "Store the model first"),
    ]:
        with pytest.raises(st.InputError, match=message):
            call()


def test_the_example_runs(tmp_path, monkeypatch):
    copy_coarsely(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples/colorado_spring.py"))
    scores = names["validation"].scores().set_index("variable")
    assert scores.loc["tmax_c", "rmse"] < 0.7 * names["stations"]["tmax_c"].std()
    assert st.load("spring_tmax.tif")[0].count == names["elevation"].count()
    assert "Bokeh" in Path("spring_tmax.html").read_text("utf-8")
