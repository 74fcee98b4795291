import re
import tomllib

from playwright.sync_api import expect

from spamtree_app.plots import style
from tests.support.browser import (
    RAIN,
    button,
    choose,
    download,
    enter,
    eventually,
    goes_idle,
    labelled,
    plots,
    shows,
    text,
    unlabelled,
    write_inputs,
)

BOXING = """() => [...Bokeh.documents[0].all_models].some(
    (model) => model.type == "BoxSelectTool" && model.active
)"""


def divergence(page):
    """On the scorecard, once that is up to date."""
    card = page.locator(".score")
    fresh = "e => e.isConnected && getComputedStyle(e.getRootNode().host).opacity == 1"
    eventually(lambda: card.evaluate(fresh))
    return float(card.locator("b").first.inner_text())


def test_a_tree_is_designed_judged_improved_and_explained(dashboard, data):
    files, _ = write_inputs(data)
    page = dashboard("spamtree", *files)
    button(page, "Next: the tree").click()
    expect(text(page, "parameters guessed from the data")).to_be_visible()
    usual = divergence(page)
    for colour in (*style.variable_colours(["heat", RAIN]).values(), style.LIGHT.cuts):
        shows(page, 2, 0, [colour], 200)
    enter(page, "Levels", "5")
    enter(page, "Knots per node", "4")
    expect(page.locator(".shares span").nth(1)).to_have_text("4")
    expect(page.get_by_text("Level 5", exact=True)).to_be_visible()
    eventually(lambda: divergence(page) > 1.5 * usual)

    # A place, and then the graph, light up the same relatives in both.
    cells, graph = plots(page, 2).all()
    goes_idle(page)
    cells.click(position={"x": 300, "y": 160})
    expect(text(page, "Parents: 3, with 12 knots")).to_be_visible()
    for index in (0, 1):
        shows(page, 2, index, [style.CHOSEN], 100)
        shows(page, 2, index, [style.PARENT], 100)
    button(page, "Expert settings").click()
    enter(page, "Depth", "1")
    expect(text(page, "Parents: 1, with 4 knots")).to_be_visible()
    expect(text(page, "only through those: 2")).to_be_visible()
    goes_idle(page)
    graph.click(position={"x": 400, "y": 8})
    expect(text(page, "Parents: 0")).to_be_visible()
    page.get_by_role("slider", name="Level").press("ArrowRight")
    expect(text(page, "Parents: 1, with 4 knots")).to_be_visible()
    assert unlabelled(page) == []
    enter(page, "Depth", "5")

    root = page.locator(".shares div").first
    page.get_by_role("slider", name=RAIN).press("Home")
    expect(root.locator("i").last).to_have_attribute("title", f"{RAIN}: 0")
    labelled(page, "On top").last.check()
    expect(root.locator("i").last).to_have_attribute("title", f"{RAIN}: 4")
    labelled(page, "On top").last.uncheck()

    button(page, "Pin stations").click()
    expect(text(page, "0 pinned to the root")).to_be_visible()
    shows(page, 1, 0, style.VALUES, 1000)
    labelled(page, "Drag a box").check()
    eventually(lambda: page.evaluate(BOXING))
    goes_idle(page)
    box = plots(page, 1).bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(box["x"] + 450, box["y"] + 380, steps=4)
    page.mouse.up()
    count = int(text(page, re.compile(r"^[1-9]\d* pinned")).inner_text().split()[0])
    expect(root.locator("i").last).to_have_attribute("title", f"{RAIN}: {count}")
    assert unlabelled(page) == []

    button(page, "Correlation").click()
    shows(page, 3, 0, style.VALUES, 20_000)
    before = text(page, "The tree is wrong by").inner_text()
    choose(page, "Variable around it", RAIN)
    expect(text(page, "The tree is wrong by")).not_to_have_text(before)
    place = page.get_by_role("textbox", name="Longitude").filter(visible=True)
    goes_idle(page)
    before = place.input_value()
    plots(page, 3).first.click(position={"x": 250, "y": 120})
    expect(place).not_to_have_value(before)

    button(page, "Compare designs").click()
    rough = divergence(page)
    button(page, "Keep this design").click()
    expect(text(page, "A: divergence")).to_be_visible()
    expect(page.get_by_role("textbox", name="Time for the fit")).not_to_be_empty()
    enter(page, "Time for the fit", "60")
    button(page, "Suggest a design").click()
    expect(text(page, "B loses least")).to_be_visible()
    eventually(lambda: divergence(page) < rough / 5)
    shows(page, 1, 0, [style.ACCENT], 200)
    assert unlabelled(page) == []
    expect(text(page, "B is in hand")).to_be_visible()
    text(page, "A: divergence").click()
    expect(text(page, "A is in hand")).to_be_visible()
    expect(page.get_by_role("textbox", name="Knots per node")).to_have_value("4")
    tree = tomllib.loads(download(page, "Project file").read_text())["tree"]
    assert (tree["levels"], len(tree["pinned"][RAIN])) == (5, count)

    # The guided example has a sample of its own.
    button(page, "Guided example").click()
    expect(text(page, "Now drag the pull")).to_be_visible()
    for _ in range(2):
        page.get_by_role("slider", name="Pull of the stations").press("ArrowRight")
    expect(text(page, re.compile(r"[1-9]\d*% less than with no pull"))).to_be_visible()
    shows(page, 2, 0, style.variable_colours(["stations"]).values(), 500)
