"""From the model's settings, through the covariance, to a validation beside another run."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import spamtree_engine as st
from spamtree_app.plots import style
from tests.support.browser import (
    button,
    choose,
    download,
    enter,
    eventually,
    goes_idle,
    shows,
    unlabelled,
)

ZINC = "<img src=x onerror=alert(1)>zinc"  # were it ever markup, the console would show an error
# By their views, since the document keeps the models of a replaced plot for half a minute.
RINGS = """() => [...Bokeh.index.all_views()].map((view) => view.model.data_source?.data)
    .filter((data) => data?.pairs).map((data) => [...data.mean])"""


def write_soil(path):
    """A skewed metal at every other site, and a related one at all of them."""
    rng = np.random.default_rng(3)
    lon, lat = rng.uniform(15.5, 16.5, 120), rng.uniform(45.4, 46, 120)
    pattern, use = np.sin(14 * lon) + np.cos(17 * lat), rng.integers(1, 4, 120)
    zinc = np.exp(pattern + 0.3 * use + rng.normal(0, 0.1, 120))
    zinc[::2] = np.nan
    lead = 10 + pattern + rng.normal(0, 0.1, 120)
    table = pd.DataFrame({"lon": lon, "lat": lat, "lead": lead, ZINC: zinc, "use": use})
    table.to_csv(path, index=False)
    return table


def test_from_the_models_settings_to_a_validation(dashboard, data, tmp_path):
    table, runs = write_soil(data / "soil.csv"), tmp_path / "home" / "runs"
    lead, zinc, use = (st.Source(path=str(data / "soil.csv"), layers=[x]) for x in list(table)[2:])
    (data / "project.toml").write_text(
        st.Project(outcomes=[lead, zinc], covariates=[use]).to_toml()
    )
    earlier = st.fit(zinc, out=runs / "earlier")
    blue, orange = style.variable_colours(["lead", ZINC]).values()
    page = dashboard("spamtree", data / "project.toml")
    expect(page.get_by_text("60 points")).to_be_visible()

    page.get_by_role("tab", name="Fit").click()
    expect(page.get_by_text("has a long upper tail")).to_be_visible()
    button(page, "Use: Logarithm").click()
    goes_idle(page)
    choose(page, "Effect of use", "Classes")
    uses = page.get_by_role("checkbox", name="use", exact=True)
    expect(uses).to_have_count(2)
    goes_idle(page)
    uses.first.uncheck()
    choose(page, "Smoothness", "Smooth (3/2)")
    button(page, "Fit").click()
    expect(page.get_by_role("heading", name="Fitted")).to_be_visible()
    [run] = [st.Run(folder) for folder in runs.iterdir() if folder != earlier.folder]
    assert run.project.model == st.Model(
        transforms={ZINC: "log"}, covariates={"lead": []}, categorical=["use"], smoothness=1.5
    )

    page.get_by_role("tab", name="Covariance").click()
    shows(page, 4, 0, [blue], 200)
    shows(page, 4, 3, [orange], 200)
    assert unlabelled(page) == []
    eventually(lambda: min(map(len, page.evaluate(RINGS)), default=0) > 8)
    page.get_by_label("Compare the tree").check()
    expect(page.get_by_text("Kullback-Leibler divergence")).to_be_visible()
    button(page, "Correlation").click()
    expect(page.get_by_text("starts below 1")).to_be_visible()
    eventually(lambda: 0.5 < max(map(max, page.evaluate(RINGS)), default=0) <= 1)
    button(page, "Table").click()
    expect(page.get_by_role("cell", name=f"Correlation: lead, {ZINC}").first).to_be_visible()

    button(page, "Next: validation").click()
    choose(page, "Hold out", "A box")
    shows(page, 1, 0, style.VALUES, 1000)
    button(page, "Validate").click()
    expect(page.get_by_text("There is no box yet")).to_be_visible()
    enter(page, "West, south, east, north", "16.4, 45.5, 15.6, 45.9")
    expect(page.get_by_role("textbox", name="West")).to_have_attribute("aria-invalid", "true")
    goes_idle(page)
    page.mouse.move(600, 300)
    page.mouse.down()
    page.mouse.move(1000, 650, steps=4)
    page.mouse.up()
    sides = page.get_by_role("textbox", name="West, south, east, north")
    expect(sides).to_have_value(re.compile(r"^15\.\d+, 45\.\d+, 16\.\d+, 45\.\d+$"))
    expect(page.get_by_text("There is no box yet")).to_have_count(0)
    shows(page, 1, 0, [style.CHOSEN], 500)
    page.get_by_role("checkbox", name="lead", exact=True).filter(visible=True).uncheck()
    page.get_by_role("checkbox", name="quick").check()
    button(page, "What did the other layers add?").click()
    finding = page.get_by_text(re.compile(r"\d\d% lower than on its own"))
    expect(button(page, "Stop").or_(finding).first).to_be_visible()
    drawn = sides.input_value()
    page.reload()  # the page finds the validation again, whether it is under way or done
    expect(finding).to_be_visible()
    expect(sides).to_have_value(drawn)
    expect(page.get_by_role("cell", name="covariates alone")).to_be_visible()
    for chart in (0, 1):
        shows(page, 2, chart, [orange], 100)

    west, south, east, north = map(float, drawn.split(","))
    inside = table[table.lon.between(west, east) & table.lat.between(south, north)][ZINC].dropna()
    held = pd.read_csv(download(page, "Held-out values (CSV)"))
    assert held.groupby("model").size().tolist() == [len(inside)] * 4
    own = held[held.model == "this run"]
    assert sorted(own.observed) == pytest.approx(sorted(inside))
    shown = page.get_by_role("row", name="this run").get_by_role("cell").nth(3).inner_text()
    assert float(shown) == pytest.approx(np.mean((own["mean"] - own.observed) ** 2) ** 0.5, 0.01)

    button(page, "Residuals").click()
    shows(page, 1, 0, style.DIVERGING, 1000)
