"""A table of dates goes from an upload to maps under a slider, a series and a slide."""

import re

from PIL import Image
from playwright.sync_api import expect

from tests.support.browser import (
    button,
    choose,
    choose_data,
    download,
    enter,
    goes_idle,
    text,
    unlabelled,
)
from tests.support.series import Series


def test_from_a_table_of_dates_to_an_animation(dashboard, tmp_path):
    table = Series.simulate(stations=30, days=4).table[["x", "y", "date", "value"]]
    table.to_csv(tmp_path / "days.csv", index=False)
    page = dashboard("spamtree")
    choose_data(page, "My files")
    page.get_by_label("Upload files").set_input_files(tmp_path / "days.csv")
    button(page, "How to read it").click()
    choose(page, "Model together", "All the dates")
    goes_idle(page)
    button(page, "Read it this way").click()
    expect(text(page, "What was observed when")).to_be_visible()

    page.get_by_role("tab", name="Fit").click()
    button(page, "Fit").click()
    button(page, "Next: the maps").click()
    when = page.locator(".when:visible")
    expect(when).to_have_text(re.compile("2021-03-0"))
    goes_idle(page)
    assert unlabelled(page) == []
    page.get_by_role("slider", name="Date").filter(visible=True).press("End")
    expect(page).to_have_url(re.compile("2021-03-04"))
    button(page, "Play").click()
    expect(when).to_have_text("2021-03-02")
    button(page, "Pause").click()

    enter(page, re.compile("^x", re.IGNORECASE), "0.5, 0.5")
    expect(text(page, "Dots are the nearest observations")).to_be_visible()
    with Image.open(download(page, "Animation (GIF)")) as animation:
        assert animation.n_frames == 4
    button(page, "Mean").click()
    expect(when).to_have_text("2021-03-01 to 2021-03-04")
    goes_idle(page)
    page.get_by_role("tab", name="Present").click()
    button(page, "Save this view").click()
    expect(text(page, "value, mean of 2021-03-01 to 2021-03-04")).to_be_visible()
