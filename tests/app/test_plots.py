import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.models import ColorBar, HoverTool
from pyproj import CRS

from spamtree_app.plots import rasterise, style
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.lettering import text_width
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.maps import map_plot
from spamtree_app.plots.outlines import Lines, on_land
from spamtree_app.plots.picture import picture
from spamtree_app.plots.predictions import Prediction, belongs_on_land, compared
from spamtree_app.plots.scene import Sketch, data_scene
from spamtree_app.storage.samples import SAMPLES
from spamtree_engine import Grid, Layer, Places
from spamtree_engine.data.places import LONLAT
from spamtree_engine.io.maps import gridded

UTM = CRS.from_epsg(32633)
GRIDS = {
    "projected": Grid((2000, 0, 500_000, 0, -2000, 5_000_000), (20, 30), UTM),
    "rotated": Grid((1800, 700, 500_000, 700, -1800, 5_000_000), (20, 30), UTM),
    "south-up": Grid((0.5, 0, -100, 0, 0.5, 30), (20, 30), LONLAT),
    "date line": Grid((1, 0, 165, 0, -1, -10), (20, 30), LONLAT),
    "0..360": Grid((1, 0, 250, 0, -1, 50), (20, 30), LONLAT),
    "globe": Grid((12, 0, 0, 0, -9, 90), (20, 30), LONLAT),
    "pole": Grid((1e5, 0, -15e5, 0, -1e5, 1e6), (20, 30), CRS.from_epsg(3413)),
    "planar": Grid((0.1, 0, 0, 0, -0.1, 2), (20, 30), None),
}


def numbered(geometry):
    return Layer(name="cell", values=np.arange(600.0).reshape(20, 30), geometry=geometry)


def drawn_at_centres(layer, zoom):
    """What is drawn at the centres of the cells in view, and what should be."""
    frame = Frame.around([layer])
    places, values = layer.observations()
    x, y = frame.project(places)
    half = (frame.home[2] - frame.home[0]) / 2 / zoom
    close = (x[200] - half, y[200] - half, x[200] + half, y[200] + half)
    view = Viewport.around(frame.home if zoom == 1 else close, 500, 400)
    column, row = np.floor(~view.transform @ (x, y)).astype(int)
    seen = (column >= 0) & (column < 500) & (row >= 0) & (row < 400)
    assert seen.all() if zoom == 1 else 0 < seen.sum() < 100
    return rasterise.image([layer], frame, view)[row[seen], column[seen]], values[seen]


@pytest.mark.parametrize("zoom", [1, 9])
@pytest.mark.parametrize("grid", GRIDS)
def test_every_cell_is_drawn_where_it_lies(grid, zoom):
    np.testing.assert_array_equal(*drawn_at_centres(numbered(GRIDS[grid]), zoom))


def test_a_curvilinear_raster_is_drawn_where_it_lies():
    x, y = GRIDS["rotated"].centres()
    bent = Places(x.ravel(), (y + 2e-6 * (x - 5e5) ** 2).ravel(), UTM)
    np.testing.assert_array_equal(*drawn_at_centres(numbered(bent), 1))


def test_small_cells_are_averaged_around_gaps_from_many_threads():
    values = np.tile([[0.0, 2.0], [np.nan, 4.0]], (400, 400))
    layer = Layer(
        name="fine", values=values, geometry=Grid((1, 0, 0, 0, -1, 800), (800, 800), None)
    )
    frame, view = Frame.around([layer]), Viewport((0, 0, 800, 800), 100, 100)
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(lambda _: rasterise.image([layer], frame, view), range(8)))
    np.testing.assert_allclose(images, 2, atol=0.1)


def test_too_many_points_become_local_means_until_zoomed_in():
    x, y = np.random.default_rng(0).uniform(size=(2, 100_000))
    points = pd.DataFrame({"x": x, "y": y, "value": x})
    far = rasterise.dots(points, Viewport((0, 0, 1, 1), 800, 800))
    assert 10_000 < len(far) <= rasterise.MAX_DOTS
    np.testing.assert_allclose(far.value, far.x, atol=0.01)
    near = rasterise.dots(points, Viewport((0, 0, 0.1, 0.1), 800, 800))
    assert len(near) == ((x <= 0.1) & (y <= 0.1)).sum()
    layer = Layer(name="x", values=x, geometry=Places(x, y, None))
    scene = data_scene(Frame.around([layer]), [], [layer])
    remarks = [picture(scene, Viewport((0, 0, end, end), 80, 80)).remark for end in (1, 0.1)]
    assert remarks == ["Crowded points are averaged", ""]


def test_lines_keep_what_is_seen_and_little_else():
    x = np.linspace(-50, 50, 100_001)
    crossing, gap, beyond = np.c_[x, 0 * x + 0.5], [[np.nan, np.nan]], np.c_[x, 0 * x + 9]
    kept = Lines(np.vstack([crossing, gap, beyond])).within(Viewport((0, 0, 1, 1), 100, 100))
    assert 100 <= len(kept) < 120
    assert (np.nanmin(kept[:, 0]), np.nanmax(kept[:, 0]), np.nanmax(kept[:, 1])) == (-50, 50, 0.5)


def test_the_coast_is_fine_enough_for_an_island():
    frame = Frame.around([numbered(Grid((0.1, 0, 14.5, 0, -0.1, 44.5), (20, 30), LONLAT))])
    vis, open_sea, mainland = (16.16, 43.04), (15.3, 42.9), (16.6, 44.0)
    places = Places(*np.transpose([vis, open_sea, mainland]), LONLAT)
    assert on_land(places, frame).tolist() == [True, False, True]


@pytest.mark.parametrize("grid", ["projected", "globe", "planar"])
def test_a_map_has_a_colour_bar_for_its_raster_and_one_for_its_stations(grid):
    layer = numbered(GRIDS[grid])
    places, values = layer.observations()
    stations = Layer(name="$$rain$$", values=values, geometry=places, units="mm")
    frame = Frame.around([layer, stations])
    drawn = picture(data_scene(frame, [layer], [stations]), Viewport.around(frame.home, 300, 200))
    titles = {bar.title for bar in hv.render(map_plot(drawn)).select(ColorBar) if bar.visible}
    assert titles == {"cell", "$\u200b$rain$\u200b$ (mm)"}
    assert bool(len(drawn.outlines["coasts"]) + len(drawn.outlines["borders"])) == frame.located


def test_land_only_leaves_the_sea_out_of_the_map_and_its_scale():
    grid = Grid((0.1, 0, 15, 0, -0.1, 44.6), (20, 30), LONLAT)
    x, y = grid.centres()
    cells = Places(x.ravel(), y.ravel(), LONLAT)
    frame = Frame.around([numbered(grid)])
    land = on_land(cells, frame)
    mean = np.where(land, 1 + cells.y, 1000)
    maps = gridded({"t_mean": (mean, {}), "t_q025": (mean - 1, {}), "t_q975": (mean + 2, {})}, grid)
    observed = [Layer(name="t", values=np.where(land, 0, np.nan), geometry=cells)]
    assert belongs_on_land(observed, frame)
    assert not belongs_on_land([numbered(grid)], frame)

    view = Viewport.around(frame.home, 200, 200)
    wanted = MapView(variable="t", panels=["mean", "width"])
    whole, masked = (
        Prediction(maps, observed).scenes(wanted.replace(land_only=only)) for only in (False, True)
    )
    assert masked[0].raster.scale.high < 50 < whole[0].raster.scale.high
    widths = [picture(scenes[1], view).image for scenes in (whole, masked)]
    assert np.nanmean(widths[1]) == pytest.approx(3, abs=1e-3)
    assert np.isfinite(widths[1]).sum() < 0.7 * np.isfinite(widths[0]).sum()


def predicted(offset, units="K", notes=""):
    grid, mean = GRIDS["projected"], np.linspace(0, 1, 600) + offset
    variables = {
        f"{name}_{part}": (mean, {"units": units}) for name in "tu" for part in ("mean", "q975")
    }
    return Prediction(gridded(variables, grid).assign_attrs(notes=notes), [])


def test_compared_runs_share_a_scale_that_spans_them_all():
    titled = [("a", predicted(0)), ("b", predicted(10)), ("c", predicted(500, "mm"))]
    scenes = compared(titled, MapView(variable="t", panels=["mean"]))
    ends = [(scene.raster.scale.low, scene.raster.scale.high) for scene in scenes]
    np.testing.assert_allclose(ends, [(0, 11), (0, 11), (500, 501)], atol=0.01)


def test_a_view_has_the_notes_on_its_own_variables():
    prediction = predicted(0, notes="'t' is odd.\n'u' is odd.\nWarning: All is odd.")
    assert prediction.notes(MapView(variable="u")) == ["All is odd.", "'u' is odd."]


@pytest.mark.parametrize(
    ("name", "units", "label"),
    [("Tmax (°C)", "°C", "Tmax (°C)"), ("rain [mm]", "mm", "rain [mm]"), ("t", "degC", "t (°C)")],
)
def test_units_are_written_once(name, units, label):
    assert style.with_units(name, units) == label


def test_legends_fit_a_small_panel_and_keep_clear_of_the_data():
    layer = numbered(GRIDS["projected"])
    places, values = layer.observations()
    stations = Layer(name="rain " * 20, values=values, geometry=places, units="mm")
    frame, free = Frame.around([layer]), style.LIGHT.legend_height
    view = Viewport.around(frame.home, 360, 240, (free, 0))
    assert (frame.home[1] - view.bounds[1]) / view.pixel == pytest.approx(free)
    drawn = picture(data_scene(frame, [layer], [stations]), view)
    first, second = sorted(hv.render(map_plot(drawn)).select(ColorBar), key=lambda x: x.location)
    assert first.location[0] + first.width < second.location[0] < 360 - second.width
    assert second.title.endswith("(mm)")
    assert text_width(second.title, 13) <= second.width + 1


def test_a_view_says_which_variables_have_no_room():
    view = MapView(variable="a", beside=["b", "c", "d", "e"], panels=["mean", "sd"])
    assert (view.variables, view.left_out) == (["a", "b", "c", "d"], ["e"])


@pytest.mark.parametrize("sample", SAMPLES[:2], ids=lambda sample: sample.title)
def test_the_real_samples_have_units(sample):
    outcomes, _ = sample.project().read()
    assert {style.plain_units(layer.units) for layer in outcomes} == {"mm", "°C"}


def test_a_live_map_has_every_column_that_its_dots_and_hovers_refer_to():
    stations = Layer(name="t", values=np.ones(2), geometry=Places(np.r_[1, 2], np.r_[1, 2], None))
    frame, nothing = Frame.around([stations]), np.empty((0, 2))
    knots = pd.DataFrame({"x": [1, 2], "y": 1, "variable": "t", "level": 1, "colour": "#0072b2"})
    sketch = Sketch(nothing, nothing, knots.assign(size=6))
    scene = replace(data_scene(frame, [], [stations]), tree=sketch)
    figure = hv.render(map_plot(picture(scene, Viewport.around(frame.home, 300, 200))))
    hovers = list(figure.select(HoverTool))
    assert len(hovers) == 3
    for hover in hovers:
        columns = set(hover.renderers[0].data_source.data)
        assert set(re.findall(r"@(\w+)", str(hover.tooltips))) <= columns
        assert "image" in columns or "color" in columns
