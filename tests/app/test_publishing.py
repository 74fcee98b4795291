"""Figures, reports and downloads, none of which needs a browser."""

import io
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from html import escape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from PIL import Image, ImageColor

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.frame import PROJECTIONS, Viewport
from spamtree_app.plots.map_view import PANELS, MapView
from spamtree_app.plots.picture import picture
from spamtree_app.plots.run_maps import RunMaps
from spamtree_app.publishing import recipe
from spamtree_app.publishing.figures import save_view
from spamtree_app.publishing.labels import naming_column
from spamtree_app.publishing.methods import methods
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.report import report
from spamtree_app.publishing.words import worded
from spamtree_app.storage.folders import SAMPLE_DATA
from spamtree_engine.io.writing import write_draws, write_maps
from spamtree_engine.prediction.region import Region
from tests.support.browser import RAIN, write_inputs

NAME = "=cmd|../<b>$x$"


@pytest.fixture(scope="module")
def run_maps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    (raster, table), _ = write_inputs(folder)
    table.write_text(table.read_text().replace(RAIN, NAME))
    return RunMaps.of(st.fit([raster, table], out=folder / "run"), Region(), None)


def drawn(run_maps, panel, **settings):
    view = MapView(variable="heat", panels=[panel], **settings)
    [scene] = run_maps.for_view(view).scenes(view)
    return scene.raster.layers[0].values


def test_each_panel_shows_its_own_statistic(run_maps):
    run = run_maps.run
    maps = run.grid(quantiles=[0.1], above={"heat": 21})
    np.testing.assert_allclose(drawn(run_maps, "quantile", percent=10), maps["heat_q100"])
    np.testing.assert_allclose(drawn(run_maps, "above", threshold=21), maps["heat_above_21"])
    np.testing.assert_allclose(drawn(run_maps, "width"), maps["heat_q975"] - maps["heat_q025"])
    assert (drawn(run_maps, "sd", noise=False) < drawn(run_maps, "sd")).all()
    errors = (drawn(run_maps, "draw") - maps["heat_mean"]) / maps["heat_sd"]
    assert 0.8 < errors.std() < 1.2


@pytest.mark.parametrize("projection", PROJECTIONS.values())
def test_every_projection_draws_the_whole_map_with_true_contours(run_maps, projection):
    view = MapView(variable="heat", panels=["faded"], projection=projection, contours=True, low=15)
    [scene] = run_maps.prediction.scenes(view)
    seen = Viewport.around(scene.frame.home, 500, 400)
    found = picture(scene, seen)
    assert np.isfinite(found.image).mean() > 0.7
    assert [scale.low for scale in found.legends] == [15, scene.veil.scale.low]
    column, row = np.floor(~seen.transform @ (found.labels.x, found.labels.y)).astype(int)
    assert len(row) > 2
    np.testing.assert_allclose(found.image[row, column], found.labels.text.astype(float), atol=1)


def test_figures_are_fit_for_print(run_maps, tmp_path):
    view = MapView(variable=NAME, panels=["mean"], observations=True, title="$\\bad <b>")
    for kind in ("png", "svg", "pdf"):
        save_view(run_maps, view, tmp_path / f"map.{kind}", dark=kind == "png")
    image = Image.open(tmp_path / "map.png").convert("RGB")
    assert image.width > 2400
    assert image.getpixel((2, 2)) == ImageColor.getrgb(style.DARK.paper)
    colours = {colour for _, colour in image.getcolors(10**6)}
    assert len(colours & set(map(ImageColor.getrgb, style.VALUES))) > 200
    assert len(ElementTree.parse(tmp_path / "map.svg").findall(".//{*}image")) >= 1
    assert b"/FontFile2" in (tmp_path / "map.pdf").read_bytes()


def test_a_figure_says_how_much_of_it_is_extrapolated(run_maps, tmp_path):
    wider = RunMaps.of(run_maps.run, Region(box=[15.0, 45.0, 17.0, 46.5, 0.25]), None)
    save_view(wider, MapView(variable="heat", panels=["mean"]), tmp_path / "map.svg", dpi=40)
    drawn = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert re.search(r"\d\d% of the map is an extrapolation for 'heat'", drawn)
    assert "--extrapolation" not in drawn


def test_a_figure_holds_every_kind_of_panel(run_maps, tmp_path):
    view = MapView(variable="heat", panels=list(PANELS.values()), contours=True)
    save_view(run_maps, view, tmp_path / "map.png", dpi=40)
    width, height = Image.open(tmp_path / "map.png").size
    assert height > width
    with pytest.raises(st.InputError, match="No map is chosen"):
        save_view(run_maps, view.replace(panels=[]), tmp_path / "map.png")


def test_a_figure_finds_fonts_for_its_letters_or_warns(run_maps, tmp_path):
    rare, unassigned = "\N{MATHEMATICAL SCRIPT CAPITAL A}", "\u0378"  # Matplotlib's STIX has one
    view = MapView(variable="heat", panels=["sd"], title=rare + unassigned, noise=False)
    [warning] = save_view(run_maps, view, tmp_path / "map.svg", dpi=40)
    assert unassigned in warning
    assert rare not in warning
    drawn = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert len(set(re.findall(r'<path id="(?!Last|DejaVuSans-)([A-Z]\w+)', drawn))) == 1
    assert "Standard deviation, without noise" in drawn


def test_a_default_title_has_the_chosen_date(run_maps):
    run = st.Run(run_maps.run.folder)
    assert worded(MapView(variable="heat"), run).title == "heat"
    run.outcomes[0].source.select = {"time": "2021-07-14"}
    assert worded(MapView(variable="heat"), run).title == "heat, 2021-07-14"


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        (["STATEFP", "GEOID", "LSAD", "STATE_NAME", "NAME"], "NAME"),
        (["STATEFP", "AFFGEOID", "county"], "county"),
        (["STATEFP", "STATE_NAME", "GEOID"], "GEOID"),
        (["STATEFP", "area"], "polygon"),
    ],
)
def test_polygons_are_named_by_the_column_that_tells_them_apart(columns, chosen):
    names, codes = ["Adams", "Baca", "Lake", "Lake"], ["08001", "08009", "08065", "08067"]
    table = pd.DataFrame({"polygon": range(4), "NAME": names, "county": names, "GEOID": codes})
    table = table.assign(STATEFP="08", LSAD="06", STATE_NAME="Colorado", area=[1.5, 2, 3, 4])
    table["AFFGEOID"] = "0500000US" + table["GEOID"]
    assert naming_column(table[["polygon", *columns]]) == chosen


def test_the_report_is_whole_and_keeps_text_as_text(run_maps, tmp_path):
    run = st.Run(shutil.copytree(run_maps.run.folder, tmp_path / "run"))
    with Presentation.editing(run.folder) as talk:
        talk.title = "<script>a"
        strip = Region(box=[15.8, 45.7, 16.3, 45.8, 0.05])
        talk.add(MapView(variable="heat", caption="<i>b", noise=False), strip)
        talk.remove(talk.add(MapView(variable="heat", title="Removed"), Region()).slide)
    found = run.validate(refit=False)
    page = report(run, run_maps)
    images = re.findall('data:image/png;base64,([^"]*)', page)
    slide, usual, _ = (Image.open(io.BytesIO(b64decode(image))) for image in images)
    assert slide.height < 0.7 * usual.height  # it shows its own strip
    assert "Removed" not in re.sub(r'"data:[^"]*"', "", page)
    assert page.count("The noise of a measurement is left out") == 1
    assert not re.search(r"<script|<i>|<b>\$|https?:", re.sub(r'"data:[^"]*"', "", page))
    assert str(run_maps.run.folder.parent) not in page
    assert page.count('src="data:image/svg') == 5  # two of curves, two validations, the traces
    for words in ("<script>a", "<i>b", NAME, "Journal of Machine Learning Research", "n = 672"):
        assert escape(words) in page
    assert page.count("Circles are the stations") == 1  # the raster's maps have none
    assert f"is {found.scores()['rmse'][0]:.3g}" in page


@pytest.mark.parametrize("extended", [True, False])
def test_the_methods_name_what_goes_beyond_the_paper(tmp_path, extended):
    names = "stations.csv::tmax_c", "elevation.tif"
    project = st.Project(
        outcomes=[st.Source.parse(SAMPLE_DATA / "colorado_spring" / name) for name in names],
        model=st.Model(lending=extended, local_variance=extended),
    )
    paragraph = methods(st.Run.create(project, tmp_path / "run"))
    for words in (
        "tmax_c also had an estimated loading on each variable-specific term of elevation",
        "the predictive variance of elevation was scaled",
    ):
        assert (words in paragraph) == extended


def test_downloads_carry_any_name_and_make_no_other_file(run_maps, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    maps = run_maps.maps(MapView(variable="heat"))
    for name in ("maps.tif", "maps.nc", "maps.csv"):
        write_maps(maps, out / name)
    write_draws(run_maps.run.draws, out / "draws.nc")
    assert len(list(out.rglob("*"))) == 4
    with rasterio.open(out / "maps.tif") as bands:
        assert f"{NAME}_mean" in bands.descriptions
        assert bands.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    with xr.open_dataset(out / "maps.nc") as stored:
        assert stored.attrs["Conventions"].startswith("CF-")
        assert len([name for name in stored if name.endswith("_mean")]) == 2
    with xr.open_dataset(out / "draws.nc", group="posterior") as stored:
        assert (len(stored), stored.sizes) == (len(run_maps.run.draws), run_maps.run.draws.sizes)
    assert not any(name.startswith("=") for name in pd.read_csv(out / "maps.csv"))


def test_the_python_lines_repeat_the_analysis(run_maps, tmp_path):
    (tmp_path / "project.toml").write_text(recipe.project(run_maps.run), encoding="utf-8")
    subprocess.run([sys.executable, "-c", recipe.PYTHON], cwd=tmp_path, check=True)
    xr.testing.assert_allclose(st.Run(tmp_path / "run").draws, run_maps.run.draws)
