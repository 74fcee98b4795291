import http.server
import io
import json
import re
import shutil
import threading
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
import rasterio
from PIL import Image
from playwright.sync_api import expect

import spamtree_engine as st
from spamtree_app.plots import style
from spamtree_app.plots.map_view import MapView
from spamtree_app.publishing.presentation import Presentation
from spamtree_engine.frontend import Region
from tests.support.browser import (
    RAIN,
    button,
    choose,
    download,
    enter,
    eventually,
    goes_idle,
    labelled,
    listed,
    maps,
    pixels,
    plots,
    shows,
    text,
    unlabelled,
    write_inputs,
)

TITLE = "<script>alert(1)</script> $$heat$$"
TILE = "#ff00ff"
STORED = Path(__file__).parents[1] / "formats/dashboard_1/studio.json"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    (raster, table), _ = write_inputs(folder)
    gauges = pd.read_csv(table)
    gauges[RAIN] -= gauges[RAIN].min()  # so that some rain is predicted to be negative
    gauges.to_csv(table, index=False)
    return st.fit([raster, table], out=folder / "run").folder


@pytest.fixture
def run(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "run")


@pytest.fixture
def tile_server():
    image = io.BytesIO()
    Image.new("RGB", (256, 256), TILE).save(image, "PNG")

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(image.getvalue())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def field(name):
    ring = [[15.9, 45.7], [16.1, 45.7], [16.1, 45.85], [15.9, 45.85], [15.9, 45.7]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {"state": "08", "name": name}, "geometry": geometry}
    content = json.dumps({"type": "FeatureCollection", "features": [feature]})
    return {"name": "field.geojson", "mimeType": "application/json", "buffer": content.encode()}


def zoom_in(page, plot, by=300):
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 0.4 * box["height"])
    page.mouse.wheel(0, -by)


def refuses(page, label, words):
    """Wait until a field is marked as wrong, with some words under it."""
    control = page.locator(".MuiFormControl-root", has=page.get_by_role("textbox", name=label))
    expect(control).to_contain_text(words)


def test_maps_are_explored(dashboard, run, tile_server):
    page = dashboard("spamtree", run, SPAMTREE_TILES=f"http://{tile_server}/{{z}}/{{x}}/{{y}}.png")
    shows(page, 2, 1, style.UNCERTAINTY, 100_000)
    labelled(page, "Standard deviation").uncheck()
    plots(page, 1)
    labelled(page, RAIN).check()
    shows(page, 2, 1, style.VALUES, 100_000)
    expect(text(page, "rain' was never observed below zero")).to_be_visible()
    labelled(page, RAIN).uncheck()
    shows(page, 1, 0, style.VALUES, 300_000)
    expect(text(page, "never observed below zero")).to_be_hidden()

    enter(page, "Longitude, latitude", "16.0, 45.8")
    found = st.Run(run).predict(
        st.Places(np.array([16.0]), np.array([45.8]), st.Run(run).outcomes[1].crs)
    )
    expect(text(page, f"heat here: mean {found['heat_mean'].item():.2f}")).to_be_visible()
    button(page, "Transect").click()
    expect(text(page, "each corner of a line")).to_be_visible()
    expect(page.get_by_role("textbox", name="Longitude")).to_be_empty()
    for x, corners in ((400, ","), (700, ";")):
        goes_idle(page)  # to Bokeh, any two clicks within 0.3 s are a double click
        plots(page, 1).click(position={"x": x, "y": 300})
        expect(page.get_by_role("textbox", name="Longitude")).to_have_value(re.compile(corners))
    expect(text(page, "heat along the line")).to_be_visible()
    shows(page, 2, 1, style.variable_colours(["heat"]).values(), 300)
    button(page, "Clear").click()
    plots(page, 1)
    assert maps(page)[0]["values"] <= 24 * 30 + 1  # finer cells are predicted only after a zoom

    # The swipe starts in the middle, where the cloud is. All the way right, it shows all the cloud.
    labelled(page, "Mean").uncheck()
    expect(text(page, "No map is chosen")).to_be_visible()
    labelled(page, "Swipe: observed and predicted").check()
    shows(page, 2, 0, [style.LIGHT.land], 2000)
    goes_idle(page)
    half = pixels(plots(page, 2).first, [style.LIGHT.land])
    page.get_by_role("slider", name="Swipe").press("End")
    shows(page, 2, 0, [style.LIGHT.land], half + 4000)
    labelled(page, "Swipe: observed and predicted").uncheck()
    expect(text(page, "No map is chosen")).to_be_visible()
    labelled(page, "Chance of exceeding a threshold").check()
    plots(page, 1)
    enter(page, "Threshold", "5")
    shows(page, 1, 0, style.PALETTES["cividis"][-1:], 300_000)

    button(page, "Means over polygons").click()
    page.get_by_label("Upload polygons to average over").set_input_files(field("=1+1"))
    expect(page.get_by_role("cell", name="=1+1")).to_be_visible()
    means = pd.read_csv(download(page, "Download the means"))
    assert means["name"].item() == "'=1+1"
    assert 14 < means["heat_mean"].item() < 26
    choose(page, "Name them by", "state")
    expect(page.get_by_role("cell", name="08", exact=True)).to_be_visible()

    button(page, "Area to predict").click()
    page.get_by_label("Upload a mask").set_input_files(field("kept"))
    expect(text(page, "inside field.geojson")).to_be_visible()
    labelled(page, "Include the noise of a measurement").uncheck()
    expect(page).to_have_url(re.compile("noise"))
    goes_idle(page)
    with page.expect_download() as started:
        button(page, "GeoTIFF").click()
    assert started.value.suggested_filename == "maps_without_noise.tif"
    with rasterio.open(started.value.path()) as bands:
        assert 90 < np.isfinite(bands.read(1)).sum() < 140  # 259 km², in cells of 2.25
        assert bands.tags()["noise"] == "excluded"

    button(page, "Colours and projection").click()
    enter(page, "Highest", "18")
    enter(page, "Lowest", "25")
    refuses(page, "Lowest", "below Highest")
    enter(page, "Highest", "30")
    expect(text(page, "below Highest")).to_be_hidden()
    expect(page).to_have_url(re.compile("low%22%3A25"))
    expect(page.get_by_role("combobox", name="Background")).to_be_visible()
    assert unlabelled(page) == []
    assert dashboard.problems == []
    dashboard.hosts.add(tile_server)
    choose(page, "Background", "This server's")
    shows(page, 1, 0, [TILE], 20_000)

    button(page, "Colours and projection").click()
    expect(page.get_by_role("textbox", name="Lowest")).to_be_hidden()
    choose(page, "Grid", "A box")
    box = {"West": 16.3, "East": 16.1, "South": 45.7, "North": 45.85, "Cell size": 0.05}
    goes_idle(page)
    for side, value in box.items():
        enter(page, side, str(value))
    button(page, "Map this box").click()
    refuses(page, "East", "above West")
    enter(page, "West", "15.9")
    expect(text(page, "above West")).to_be_hidden()
    button(page, "Map this box").click()
    expect(text(page, "3 by 4 cells")).to_be_visible()
    goes_idle(page)


def test_slides_are_saved_changed_and_shown_in_turn(dashboard, run):
    dashboard.serve("spamtree", run)
    view = json.dumps({"variable": "heat", "panels": ["mean"]})
    query = urlencode({"step": "Present", "view": view})
    page = dashboard.open(f"http://localhost:{dashboard.port}/?{query}")
    shows(page, 1, 0, style.VALUES, 200_000)
    enter(page, "Title", TITLE)
    enter(page, "Caption", "<b>A warm week\nin three\nlines")
    expect(page.get_by_role("heading", name=TITLE)).to_be_visible()
    button(page, "Save this view").dblclick()
    expect(text(page, "1 / 1")).to_be_visible()
    goes_idle(page)
    [whole], drawn = maps(page), plots(page, 1).locator(".bk-events").bounding_box()
    assert drawn["y"] + drawn["height"] <= page.locator(".footing").bounding_box()["y"] + 1

    zoom_in(page, plots(page, 1), 200)
    expect(page).to_have_url(re.compile("zoom"))
    enter(page, "Title", "Closer")
    enter(page, "Caption", "One line")
    button(page, "Save this view").click()
    expect(text(page, "2 / 2")).to_be_visible()
    assert unlabelled(page) == []

    # Another page changes the second slide, and the area to predict, which leaves the first alone.
    with Presentation.editing(run) as talk:
        talk.region = Region(box=[15.7, 45.7, 15.9, 45.85, 0.05])
        talk.slides[1].title = "Theirs"
    enter(page, "Title", "Mine \u0378")  # a letter that no font has
    button(page, "Update slide 2").click()
    expect(text(page, "Another page has changed that slide")).to_be_visible()
    button(listed(page, "3. Mine"), "Move up").click()
    expect(listed(page, "2. Mine")).to_have_attribute("aria-current", "true")
    button(page, "Previous").click()
    expect(page.get_by_role("heading", name=TITLE)).to_be_visible()
    goes_idle(page)
    [again] = maps(page)
    assert (again["width"], again["values"]) == pytest.approx((whole["width"], whole["values"]))
    listed(page, "2. Mine").get_by_text("Mine").click()
    expect(page.get_by_role("heading", name="Mine")).to_be_visible()
    eventually(lambda: any(each["width"] < whole["width"] for each in maps(page)))

    button(listed(page, "1. "), "Remove this slide").click()
    expect(text(page, "1 / 2")).to_be_visible()
    button(page, "Removed slides").click()
    button(page, "Restore this slide").click()
    expect(text(page, "2 / 3")).to_be_visible()
    titles = [view.title[:6] for view in Presentation.of(run).slides]
    assert titles == [TITLE[:6], "Mine \u0378", "Theirs"]

    assert Image.open(download(page, "PNG")).info["dpi"][0] == pytest.approx(300, abs=0.1)
    expect(text(page, "No installed font has")).to_be_visible()
    report = shutil.copy(download(page, "Report (HTML)"), run.parent / "report.html")
    dashboard.context.set_offline(True)
    paper = dashboard.open(report.as_uri())
    expect(paper.get_by_role("heading", name=TITLE)).to_be_visible()
    expect(text(paper, "<b>A warm week")).to_be_visible()
    assert paper.evaluate("[...document.images].filter((i) => i.naturalWidth > 0).length") == 8
    dashboard.context.set_offline(False)


def test_an_audience_logs_in_follows_a_stored_talk_and_can_change_nothing(dashboard, run):
    shutil.copy(STORED, run)
    with Presentation.editing(run) as talk:
        talk.add(MapView(variable="heat", panels=["swipe"], title="Swipe"), Region())

    def contents():
        return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}

    before = contents()
    page = dashboard("spamtree", run, "--read-only", SPAMTREE_PASSWORD="open sesame")
    for password in ("guess", "open sesame"):
        expect(page.get_by_role("alert")).to_have_count(int(password != "guess"))
        page.get_by_label("Password").fill(password)
        button(page, "Log in").click()
    expect(page.get_by_role("heading", name="The whole box")).to_be_visible()
    shows(page, 1, 0, style.PALETTES["heat"], 200_000)
    tabs = [name.split()[-1] for name in page.get_by_role("tab").all_inner_texts()]
    assert tabs == ["Maps", "Covariance", "Validation", "Present"]

    button(page, "Full window").click()
    expect(button(page, "Leave")).to_be_visible()
    button(page, "Next").dblclick()
    expect(page.get_by_role("heading", name="Swipe")).to_be_visible()
    plots(page, 2)
    goes_idle(page)
    figure = plots(page, 2).first.bounding_box()
    middle = figure["y"] + figure["height"] / 2
    page.mouse.move(figure["x"] + figure["width"] / 2, middle)
    page.mouse.down()
    page.mouse.move(figure["x"] + figure["width"] / 4, middle)
    page.mouse.up()
    line = page.locator(".divider").bounding_box()
    assert (line["x"], line["y"]) == pytest.approx((figure["width"] / 4, figure["y"]), abs=5)
    zoom_in(page, plots(page, 2).first)
    expect(page).to_have_url(re.compile("zoom"))
    page.keyboard.press("ArrowLeft")
    expect(page.get_by_role("heading", name="Closer")).to_be_visible()
    eventually(lambda: any(each["values"] > 5000 for each in maps(page)))
    button(page, "Dark").click()
    expect(page).to_have_url(re.compile("dark.*Closer"))
    goes_idle(page)
    assert maps(page)[0]["aspect"] == pytest.approx(1, abs=0.005)
    page.keyboard.press("Escape")
    expect(page.get_by_role("tab", name="Maps")).to_be_visible()

    # On a phone.
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(f"http://localhost:{dashboard.port}/?step=Data&run=../other")
    expect(page.locator("meta[name=viewport]")).to_have_attribute("content", re.compile("device"))
    plots(page, 1)
    goes_idle(page)
    figure = plots(page, 1).bounding_box()
    assert (figure["x"], figure["width"]) == (0, 390)
    assert figure["height"] > 400
    expect(button(page, "Next")).to_be_in_viewport(ratio=1)
    for name in ("Runs", "Project file", "Save this view", "Remove this slide", "Area to predict"):
        expect(page.get_by_role("button", name=name, include_hidden=True)).to_have_count(0)
    expect(page.locator("input[type=file]")).to_have_count(0)
    assert contents() == before
    assert not dashboard.home.exists()
