"""What the journeys in Chromium have in common."""

import io
import os
import re
import time

import numpy as np
import pandas as pd
import rasterio
from affine import Affine
from PIL import Image, ImageColor
from playwright.sync_api import expect
from pyproj import Transformer

PATIENCE = float(os.environ.get("PATIENCE", 120))  # seconds; a first fit compiles the kernels
RAIN = "<img src=x onerror=alert(1)>rain"  # were it ever markup, the console would show an error

_MAPS = """() => [...Bokeh.index.all_views()]
    .filter((view) => view.model.name == "map" && view.el.checkVisibility())
    .map(({model: map}) => {
        const {x_range: x, y_range: y} = map
        const image = map.renderers.find((r) => r.glyph.type == "Image").data_source.data
        return {
            width: x.end - x.start,
            middle: [(x.start + x.end) / 2, (y.start + y.end) / 2],
            drawn_width: image.dw[0],
            aspect: (x.end - x.start) / map.inner_width / (y.end - y.start) * map.inner_height,
            values: new Set(image.image[0]).size,
        }
    })"""
_TIME_TRAFFIC = """
window.WebSocket = class extends WebSocket {
    constructor(...given) {
        super(...given)
        this.addEventListener("message", () => window.silentSince = performance.now())
    }
    send(data) {
        window.silentSince = Infinity  // until the server answers, however busy it is
        super.send(data)
    }
}"""
_UNNAMED = re.compile(r'- (button|checkbox|combobox|slider|switch|tab|textbox)\b(?! ").*')


def eventually(check):
    deadline = time.monotonic() + PATIENCE
    while not check():
        assert time.monotonic() < deadline
        time.sleep(0.3)


def time_traffic(context):
    """Prepare the pages that a context opens from now on for `goes_idle`."""
    context.add_init_script(_TIME_TRAFFIC)


def goes_idle(page):
    """Wait until nothing is under way and the websocket has been silent for a second.

    That is longer than any pause that the page makes of its own accord. Call it before an action
    that the page would lose if it were still being redrawn, such as a gesture on a map.
    """
    busy, began = page.locator(".task:visible"), page.evaluate("performance.now()")
    silent = "(began) => performance.now() - Math.max(window.silentSince, began - 700) > 1000"
    eventually(lambda: page.evaluate(silent, began) and not busy.count())


def pixels(plot, colours):
    """How many of a plot's pixels have one of these colours."""
    image = np.asarray(Image.open(io.BytesIO(plot.screenshot())).convert("RGB"))
    wanted = np.array([ImageColor.getrgb(colour) for colour in colours])
    return np.isin(image @ [65536, 256, 1], wanted @ [65536, 256, 1]).sum()


def plots(page, count):
    figures = page.locator(".bk-Figure:visible")
    expect(figures).to_have_count(count)
    return figures


def shows(page, count, index, colours, least):
    """Wait until one of the visible plots has that many pixels of these colours."""

    def check():
        try:
            return pixels(plots(page, count).nth(index), colours) > least
        except Exception as error:
            if "not attached" not in str(error):  # it was replaced meanwhile
                raise
            return False

    eventually(check)


def maps(page):
    """Of each visible map: its zoom, and how many different values its raster has."""
    return page.evaluate(_MAPS)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True).filter(visible=True)


def labelled(page, name):
    return page.get_by_label(name, exact=True).filter(visible=True)


def listed(page, start):
    """The row of a list whose label starts so, with its buttons."""
    label = re.compile(f"^{re.escape(start)}")
    rows = page.get_by_role("listitem").filter(visible=True)
    return rows.filter(has=page.get_by_role("button", name=label))


def text(page, words):
    return page.get_by_text(words).filter(visible=True).first


def choose(page, label, option, *, exact=False):
    page.get_by_role("combobox", name=label).click()
    page.get_by_role("menuitem", name=option, exact=exact).click()


def choose_data(page, title):
    """On a new page, once it has read the sample that it opens on."""
    expect(text(page, "modis_lst.nc")).to_be_visible()
    choose(page, "Data set", title)


def enter(page, label, value):
    field = page.get_by_role("textbox", name=label)
    field.fill(value)
    field.blur()


def download(page, name):
    with page.expect_download() as started:
        button(page, name).click()
    return started.value.path()


def unlabelled(page):
    """The controls that a screen reader could not name."""
    return [found.group() for found in _UNNAMED.finditer(page.locator("body").aria_snapshot())]


def write_inputs(folder):
    """A cloudy raster in UTM and stations in degrees, inland, that share a pattern."""
    rng = np.random.default_rng(7)

    def pattern(x, y):
        return np.sin(x / 9_000) + np.cos(y / 7_000)

    transform = Affine(1500, 0, 560_000, 0, -1500, 5_090_000)
    row, column = np.indices((24, 30)) + 0.5
    heat = 20 + 3 * pattern(*(transform @ (column, row))) + rng.normal(0, 0.3, row.shape)
    heat[8:14, 10:18] = np.nan
    place = {"crs": "EPSG:32633", "transform": transform, "nodata": np.nan}
    with rasterio.open(folder / "heat.tif", "w", "GTiff", 30, 24, 1, dtype="float32", **place) as f:
        f.write(heat, 1)

    x, y = transform @ (rng.uniform(0, 30, 60), rng.uniform(0, 24, 60))
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(x, y)
    rain = 50 - 9 * pattern(x, y) + rng.normal(0, 1, 60)
    pd.DataFrame({"lon": lon, "lat": lat, RAIN: rain}).to_csv(folder / "gauges.csv", index=False)
    return [folder / "heat.tif", folder / "gauges.csv"], transform
