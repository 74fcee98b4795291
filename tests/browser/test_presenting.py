import http.server
import io
import json
import re
import shutil
import threading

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
from tests.support.browser import (
    RAIN,
    button,
    choose,
    download,
    enter,
    eventually,
    labelled,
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


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    return st.fit(write_inputs(folder)[0], out=folder / "run").folder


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
    feature = {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
    content = json.dumps({"type": "FeatureCollection", "features": [feature]})
    return {"name": "field.geojson", "mimeType": "application/json", "buffer": content.encode()}


def test_maps_are_explored(dashboard, run, tile_server):
    page = dashboard("spamtree", run, SPAMTREE_TILES=f"http://{tile_server}/{{z}}/{{x}}/{{y}}.png")
    shows(page, 2, 1, style.UNCERTAINTY, 100_000)
    labelled(page, "Standard deviation").uncheck()
    plots(page, 1)
    labelled(page, RAIN).check()
    shows(page, 2, 1, style.VALUES, 100_000)
    labelled(page, RAIN).uncheck()
    shows(page, 1, 0, style.VALUES, 300_000)

    enter(page, "Longitude, latitude", "16.0, 45.8")
    found = st.Run(run).predict(
        st.Places(np.array([16.0]), np.array([45.8]), st.Run(run).outcomes[1].crs)
    )
    expect(text(page, f"heat here: mean {found['heat_mean'].item():.2f}")).to_be_visible()
    button(page, "Transect").click()
    expect(text(page, "each corner of a line")).to_be_visible()
    expect(page.get_by_role("textbox", name="Longitude")).to_be_empty()
    for x, corners in ((400, ","), (700, ";")):
        page.wait_for_timeout(400)  # to Bokeh, any two clicks within 0.3 s are a double click
        plots(page, 1).click(position={"x": x, "y": 300})
        expect(page.get_by_role("textbox", name="Longitude")).to_have_value(re.compile(corners))
    expect(text(page, "heat along the line")).to_be_visible()
    shows(page, 2, 1, style.variable_colours(["heat"]).values(), 300)
    button(page, "Clear").click()

    # Zoomed in, there are far more values than the raster has cells.
    assert maps(page)[0]["values"] <= 24 * 30 + 1
    plots(page, 1).hover()
    page.mouse.wheel(0, -300)
    eventually(lambda: maps(page)[0]["values"] > 5000)

    # The swipe starts in the middle, where the cloud is. All the way right, it shows all the cloud.
    labelled(page, "Swipe: observed and predicted").check()
    plots(page, 3)
    labelled(page, "Mean").uncheck()
    shows(page, 2, 0, [style.LIGHT.land], 2000)
    half = pixels(plots(page, 2).first, [style.LIGHT.land])
    page.get_by_role("slider", name="Swipe").press("End")
    shows(page, 2, 0, [style.LIGHT.land], 1.3 * half)
    labelled(page, "Chance of exceeding a threshold").check()
    plots(page, 3)
    labelled(page, "Swipe: observed and predicted").uncheck()
    enter(page, "Threshold", "5")
    shows(page, 1, 0, style.PALETTES["cividis"][-1:], 300_000)

    button(page, "Means over polygons").click()
    page.get_by_label("Upload polygons to average over").set_input_files(field("=1+1"))
    expect(page.get_by_role("cell", name="=1+1")).to_be_visible()
    means = pd.read_csv(download(page, "Download the means"))
    assert means["name"].item() == "'=1+1"
    assert 14 < means["heat_mean"].item() < 26

    button(page, "Area to predict").click()
    page.get_by_label("Upload a mask").set_input_files(field("kept"))
    expect(text(page, "inside field.geojson")).to_be_visible()
    with rasterio.open(download(page, "GeoTIFF")) as bands:
        assert 90 < np.isfinite(bands.read(1)).sum() < 140  # 259 km², in cells of 2.25

    button(page, "Colours and projection").click()
    expect(page.get_by_role("combobox", name="Background")).to_be_visible()
    assert unlabelled(page) == []
    assert dashboard.problems == []
    dashboard.hosts.add(tile_server)
    choose(page, "Background", "This server's")
    shows(page, 1, 0, [TILE], 20_000)


def test_views_are_saved_shown_in_turn_and_reopened_by_address(dashboard, run):
    page = dashboard("spamtree", run)
    shows(page, 2, 0, style.VALUES, 100_000)
    page.get_by_role("tab", name="Present").click()
    shows(page, 1, 0, style.VALUES, 200_000)
    home = maps(page)[0]["width"]
    enter(page, "Title", TITLE)
    enter(page, "Caption", "<b>A warm week")
    expect(page.get_by_role("heading", name=TITLE)).to_be_visible()
    button(page, "Save this view").click()
    expect(text(page, "1 / 1")).to_be_visible()
    plots(page, 1).hover()
    page.mouse.wheel(0, -200)
    expect(page).to_have_url(re.compile("zoom"))
    enter(page, "Title", "Closer")
    button(page, "Save this view").click()
    expect(text(page, "2 / 2")).to_be_visible()
    assert unlabelled(page) == []

    assert Image.open(download(page, "PNG")).info["dpi"][0] == pytest.approx(300, abs=0.1)
    report = shutil.copy(download(page, "Report (HTML)"), run.parent / "report.html")

    button(page, "Full window").click()
    expect(page.get_by_role("tab", name="Maps")).to_be_hidden()
    button(page, "Dark").click()
    page.keyboard.press("ArrowLeft")
    expect(page.get_by_role("heading", name=TITLE)).to_be_visible()
    shows(page, 1, 0, [style.DARK.land], 50_000)
    page.keyboard.press("ArrowRight")
    expect(page).to_have_url(re.compile("Closer"))

    # Without the work or the cookie, as in somebody else's browser.
    dashboard.context.clear_cookies()
    other = dashboard.open(re.sub(r"work=\w+", "", page.url))
    expect(other.get_by_role("heading", name="Closer")).to_be_visible()
    shows(other, 1, 0, style.VALUES, 200_000)
    expect(button(other, "Light")).to_be_visible()
    assert maps(other)[0]["width"] < home
    assert maps(other)[0]["aspect"] == pytest.approx(1, abs=0.005)
    other.keyboard.press("Escape")
    expect(other.get_by_role("tab", name="Maps")).to_be_visible()
    expect(other.get_by_role("textbox", name="Title")).to_be_visible()

    dashboard.context.set_offline(True)
    paper = dashboard.open(report.as_uri())
    expect(paper.get_by_role("heading", name=TITLE)).to_be_visible()
    expect(text(paper, "<b>A warm week")).to_be_visible()
    assert paper.evaluate("[...document.images].filter((i) => i.naturalWidth > 0).length") == 6
    dashboard.context.set_offline(False)


def test_an_audience_logs_in_and_can_change_nothing(dashboard, run):
    slide = MapView(variable="heat", panels=["sd"], title="For the audience")
    Presentation.amend(run, views=[slide])

    def contents():
        return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}

    before = contents()
    page = dashboard("spamtree", run, "--read-only", SPAMTREE_PASSWORD="open sesame")
    for password in ("guess", "open sesame"):
        expect(page.get_by_role("alert")).to_have_count(int(password != "guess"))
        page.get_by_label("Password").fill(password)
        button(page, "Log in").click()
    expect(page.get_by_role("heading", name="For the audience")).to_be_visible()
    shows(page, 1, 0, style.UNCERTAINTY, 200_000)
    tabs = [name.split()[-1] for name in page.get_by_role("tab").all_inner_texts()]
    assert tabs == ["Maps", "Covariance", "Validation", "Present"]
    page.get_by_role("tab", name="Maps").click()
    plots(page, 2)
    page.goto(f"http://localhost:{dashboard.port}/?step=Data&run=../other")
    plots(page, 1)
    for name in ("Runs", "Project file", "Save this view", "Open on the server", "Area to predict"):
        expect(page.get_by_role("button", name=name, include_hidden=True)).to_have_count(0)
    expect(page.locator("input[type=file]")).to_have_count(0)
    assert contents() == before
    assert not dashboard.home.exists()
