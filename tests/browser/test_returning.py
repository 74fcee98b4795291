"""Work that outlasts the page and the server."""

import re

from playwright.sync_api import expect

import spamtree_engine as st
from spamtree_app.plots import style
from tests.support.browser import (
    button,
    choose,
    enter,
    goes_idle,
    labelled,
    shows,
    text,
    unlabelled,
    write_inputs,
)


def test_a_fit_outlasts_a_restart_and_is_resumed(dashboard, data):
    files, _ = write_inputs(data)
    earlier = st.fit(files[0], out=dashboard.home / "runs" / "earlier")
    page = dashboard("spamtree", *files)
    expect(text(page, "672 cells")).to_be_visible()
    page.get_by_role("tab", name="Fit").click()
    choose(page, "Method", "gibbs")
    button(page, "Expert settings").click()
    enter(page, "Draws per chain", "1000000")
    enter(page, "Threads", "1")
    button(page, "Fit").dblclick()
    expect(page).to_have_url(re.compile("run="))
    [run] = [st.Run(x) for x in earlier.folder.parent.iterdir() if x != earlier.folder]
    expect(button(page, "Stop")).to_be_visible()
    page.close()
    dashboard.stop()
    assert run.status == "running"

    page = dashboard("spamtree", *files)  # at the bare address
    expect(page.get_by_role("combobox", name="Method")).to_have_text("gibbs")
    button(page, "Stop").click()
    expect(page.get_by_role("heading", name="Interrupted")).to_be_visible()
    button(page, "Resume").dblclick()
    expect(button(page, "Stop")).to_be_visible()
    assert run.status == "running"
    button(page, "Runs").click()
    expect(text(page, "gibbs · running")).to_be_visible()
    run.stop()
    expect(text(page, "gibbs · interrupted")).to_be_visible()
    expect(button(page, "Resume")).to_have_count(1)

    goes_idle(page)
    for tick in labelled(page, "Compare").all():
        tick.check()
    expect(page.get_by_role("row", name="Method gibbs quick")).to_be_visible()
    names = page.get_by_role("textbox", name="Name")
    names.last.fill("<i>Heat alone")
    names.last.blur()
    expect(text(page, "<i>Heat alone")).to_be_visible()
    shows(page, 1, 0, style.VALUES, 50_000)
    assert unlabelled(page) == []

    button(page, "Delete").first.click()
    button(page, "Delete for good").click()
    expect(names).to_have_count(1)
    assert not run.folder.exists()
