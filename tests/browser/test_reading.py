"""Files that arrive in a page: in chunks, with questions to answer, or from the server."""

import numpy as np
from playwright.sync_api import expect

from spamtree_app.plots import style
from tests.support.browser import button, choose, shows, text, write_inputs

DAY = "<img src=x onerror=alert(1)>date"  # were it ever markup, the console would show an error


def test_an_ambiguous_table_is_settled_beside_its_preview_under_plain_panel_serve(dashboard, data):
    rng = np.random.default_rng(0)
    east, north = rng.uniform([400_000, 5_000_000], [600_000, 5_150_000], (30, 2)).T.round()
    lines = [f"gauge;RW;HW;{DAY};variable;value"] + [
        f"{i:03};{east[i]:.0f};{north[i]:.0f};0{day}.07.2020;rain;{-1 if i < 2 else i + day},0"
        for i in range(30)
        for day in (1, 2, 3)
    ]
    lines[45:45] = [" " * 999] * 9000  # so that it is sent in three chunks
    page = dashboard("panel")
    shows(page, 1, 0, style.VALUES, 100_000)
    shows(page, 1, 0, [style.LIGHT.sea], 50_000)
    upload = {"name": "gauges.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    page.get_by_label("Upload files").set_input_files(upload)

    expect(page.get_by_text("No coordinates were found")).to_be_visible()
    expect(page.get_by_role("cell", name=f"{east[0]:.0f}").first).to_be_visible()
    choose(page, "East or longitude", "RW", exact=True)
    choose(page, "North or latitude", "HW", exact=True)
    unfinished = page.get_by_role("textbox", name="Codes that are data")
    unfinished.fill("9999")  # while the file is surveyed, and the form gains questions
    expect(page.get_by_text("'rain' has 3 steps")).to_be_visible()
    expect(unfinished).to_be_focused()
    expect(unfinished).to_have_value("9999")
    choose(page, DAY, "2020-07-02")
    expect(page.get_by_text("30 points · −1.00 to 31.0 · no CRS")).to_be_visible()
    choose(page, "Up to", "2020-07-03")
    page.get_by_role("textbox", name="Coordinate system").fill("EPSG:32633")
    page.get_by_role("textbox", name="Codes for no data").fill("-1")
    page.keyboard.press("Enter")
    read = page.get_by_text("28 points · 4.50 to 31.5", exact=True)
    expect(read).to_be_visible()
    expect(page.locator(".bk-Figure:visible")).to_have_count(1)
    expect(page.get_by_text("modis_lst.nc").first).to_be_visible()  # nothing is taken yet

    page.get_by_role("button", name="Read it this way").click()
    expect(page.get_by_role("combobox", name="Stations")).to_contain_text("rain")
    expect(read).to_be_visible()
    expect(page.get_by_text("modis_lst.nc")).to_have_count(0)

    page.get_by_role("button", name="How to read it").click()
    expect(page.get_by_role("textbox", name="Codes for no data")).to_have_value("-1")
    page.get_by_role("textbox", name="Crop").fill("0, 0, 1, 1")
    page.keyboard.press("Enter")
    expect(page.get_by_text("None of it lies inside the crop")).to_be_visible()
    button(page, "Cancel").click()
    expect(page.get_by_role("combobox", name="Stations")).to_contain_text("rain")
    expect(read).to_be_visible()

    write_inputs(data)
    button(page, "Open on the server").click()
    page.get_by_text("heat.tif").click()
    button(page, "Open").click()
    expect(text(page, "672 cells")).to_be_visible()
