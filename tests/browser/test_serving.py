"""Proxies, tunnels, logins, and a server that goes away."""

import re

import pytest
from playwright.sync_api import expect

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.publishing.presentation import Presentation
from tests.support.browser import button, download, goes_idle, text, write_inputs
from tests.support.proxies import PUBLIC_HOST, Tunnel, nginx

PREFIX = "/maps/spamtree"  # as in the manual
# Gives the button Runs a new label, and another the moment that it has drawn that one.
RELABEL_TWICE = """async (button) => {
    const page = Bokeh.documents[0]
    const {id} = [...page.all_models].find((model) => model.label == "Runs")
    const relabel = (label) => page.apply_json_patch(
        {events: [{kind: "ModelChanged", model: {id}, attr: "label", new: label}]}
    )
    await new Promise((resolve) => {
        const observer = new MutationObserver(() => {
            observer.disconnect()
            resolve(relabel("Newer"))
        })
        observer.observe(button, {subtree: true, childList: true, characterData: true})
        relabel("Older")
    })
}"""
RECORD_NOTICES = """() => new MutationObserver(() => {
    if (document.querySelector("dialog[open]")) sessionStorage.notices = 1
}).observe(document.body, {childList: true})"""


@pytest.fixture
def gauges(data):
    """A small file to open on, since the sample takes longer."""
    return write_inputs(data)[0][1]


def notice(page):
    return page.get_by_role("alertdialog")


def log_in(page, password):
    page.get_by_label("Password").fill(password)
    button(page, "Log in").click()


def printed_password(dashboard, count=1):
    while len(found := re.findall(r"password is (\S+) ", dashboard.log.read_text())) < count:
        assert dashboard.context.request.get(f"http://localhost:{dashboard.port}/login").ok
    return found[-1]


@pytest.mark.parametrize("strips", [False, True], ids=["keeps the prefix", "strips it"])
def test_behind_nginx(dashboard, gauges, tmp_path, strips):
    with nginx(tmp_path, dashboard.port, strips=strips) as port:
        origin = f"{PUBLIC_HOST}:{port}"
        home = f"http://{origin}{PREFIX}/"
        dashboard.hosts = {origin}
        options = gauges, "--allow-origin", origin, *["--prefix", PREFIX] * (not strips)
        dashboard.serve("spamtree", *options)
        # Another application of the same host has a login too.
        dashboard.context.add_cookies([{"name": "user", "value": "x", "url": f"http://{origin}/"}])
        page = dashboard.open(f"{home}?step=Data&dark=1")
        log_in(page, "a guess")
        expect(page.get_by_role("alert")).to_have_text("That is not the password.")
        log_in(page, printed_password(dashboard))
        expect(button(page, "Light")).to_be_visible()
        expect(text(page, "gauges.csv")).to_be_visible()
        # Neither a download nor leaving the page is a lost connection.
        page.evaluate(RECORD_NOTICES)
        assert "gauges.csv" in download(page, "Project file").read_text()
        ours = [cookie for cookie in dashboard.context.cookies() if cookie["name"] != "user"]
        assert len(ours) >= 2  # the login's and the work's
        assert {cookie["path"] for cookie in ours} == {PREFIX}

        if not strips:  # the page waits out the proxy's 502, and finds the work by its address
            page.get_by_label("Upload files").set_input_files(gauges.with_name("heat.tif"))
            expect(text(page, "672 cells")).to_be_visible()
            goes_idle(page)
            with page.expect_response(lambda response: response.status == 502):
                dashboard.stop()
            expect(notice(page)).to_contain_text("The connection to the server is lost")
            assert page.evaluate("sessionStorage.notices")
            dashboard.context.clear_cookies(name=re.compile("^(?!spamtree_login)"))
            dashboard.serve("spamtree", *options)
            log_in(page, printed_password(dashboard, 2))
            expect(text(page, "672 cells")).to_be_visible()

        goes_idle(page)
        page.goto(f"{home}logout")
        expect(page).to_have_url(f"{home}login")
        assert bool(page.evaluate("sessionStorage.notices")) == (not strips)
        page.goto(home)
        expect(page.get_by_label("Password")).to_be_visible()


def test_a_proxy_that_was_not_named_is_refused_with_the_option_to_give(dashboard, tmp_path):
    with nginx(tmp_path, dashboard.port, strips=True, without="Host") as port:
        origin = f"{PUBLIC_HOST}:{port}"
        dashboard.hosts = {origin}
        dashboard.serve("spamtree")
        direct, request = f"http://localhost:{dashboard.port}", dashboard.context.request
        refused = request.get(direct, headers={"Host": "example.org"})
        assert refused.status == 403
        assert "--allow-origin example.org" in refused.text()
        assert "--prefix /other/" in request.get(f"{direct}/other/").text()

        page = dashboard.open(f"http://{origin}{PREFIX}/")
        expect(notice(page)).to_contain_text(f"Start it with “--allow-origin {origin}”")
        with page.expect_response(lambda r: r.status == 502 and r.url.endswith("/metadata")):
            dashboard.stop()
        dashboard.serve("spamtree", "--allow-websocket-origin", origin)
        expect(page.get_by_label("Password")).to_be_visible()
        dashboard.problems[:] = [p for p in dashboard.problems if not re.search("403|websocket", p)]


def test_a_tunnel_to_another_port_goes_silent_and_recovers(dashboard, gauges):
    with Tunnel(dashboard.port) as tunnel:
        origin = f"localhost:{tunnel.port}"
        dashboard.hosts = {origin}
        dashboard.context.clock.install()
        dashboard.serve("spamtree", gauges)
        page = dashboard.open(f"http://{origin}/")
        expect(text(page, "gauges.csv")).to_be_visible()

        # After an hour's sleep the connection is open, but leads nowhere for a while.
        tunnel.flowing.clear()
        page.clock.fast_forward("01:00:00")
        expect(notice(page)).to_be_hidden()
        page.clock.run_for(16_000)
        expect(notice(page)).to_contain_text("The server is not answering")
        tunnel.flowing.set()
        expect(notice(page)).to_be_hidden()

        tunnel.flowing.clear()
        with page.expect_request("**/metadata"):  # the page has given the websocket up
            page.clock.run_for(65_000)
        with page.expect_event("load"):
            tunnel.flowing.set()
        expect(text(page, "gauges.csv")).to_be_visible()


def test_a_page_whose_server_stops_takes_no_edits(dashboard, gauges):
    dashboard.serve("spamtree", gauges, SPAMTREE_PREFIX=PREFIX)
    page = dashboard.open(f"http://localhost:{dashboard.port}{PREFIX}")  # without the last slash
    expect(text(page, "gauges.csv")).to_be_visible()
    page.get_by_role("tab", name="Fit").click()
    expect(page).to_have_url(re.compile("step=Fit"))
    method = page.get_by_role("combobox", name="Method")
    expect(method).to_be_visible()
    goes_idle(page)
    # Of two quick changes from the server, the later one stays.
    button(page, "Runs").evaluate(RELABEL_TWICE)
    goes_idle(page)
    expect(button(page, "Newer")).to_be_visible()

    # After a departure that is called off, Bokeh reports no loss any more.
    page.evaluate("dispatchEvent(new Event('beforeunload'))")
    page.wait_for_timeout(1000)  # any sooner, the page would take a loss for part of the departure

    place = method.bounding_box()
    dashboard.stop()
    expect(notice(page)).to_contain_text("nothing can be changed")
    for key in ("Escape", "Escape"):
        page.keyboard.press(key)
    page.mouse.click(place["x"] + 10, place["y"] + 10)
    expect(notice(page)).to_be_visible()
    expect(page.locator("[role=menuitem]")).to_have_count(0)


def test_an_audience_keeps_its_slide_over_a_restart(dashboard, gauges, tmp_path):
    run = st.fit(gauges.with_name("heat.tif"), out=tmp_path / "run").folder
    Presentation.amend(run, views=[MapView(variable="heat", title=t) for t in ("One", "Two")])
    page = dashboard("spamtree", run, "--read-only")
    expect(page.get_by_role("heading", name="One")).to_be_visible()
    button(page, "Full window").click()
    expect(page).to_have_url(re.compile("full=1"))
    page.keyboard.press("ArrowRight")
    expect(page).to_have_url(re.compile("Two"))
    goes_idle(page)

    dashboard.stop()
    expect(notice(page)).to_contain_text("This view stays as it is")
    page.keyboard.press("ArrowLeft")
    dashboard.forker = None  # the page arrives while the server is still importing
    dashboard.serve("spamtree", run, "--read-only")
    expect(notice(page)).to_be_hidden()
    expect(page.get_by_role("heading", name="Two")).to_be_visible()
    expect(page.get_by_role("tab", name="Maps")).to_be_hidden()


def test_panel_serve_asks_for_the_password_from_the_first_visit_on(dashboard):
    home = f"http://localhost:{dashboard.port}{PREFIX}"
    dashboard.serve("panel", "--prefix", PREFIX, SPAMTREE_PASSWORD="open sesame")
    page = dashboard.open(f"{home}/main?step=Data&dark=1")
    log_in(page, "a guess")
    expect(page.get_by_role("alert")).to_be_visible()
    log_in(page, "open sesame")
    expect(button(page, "Light")).to_be_visible()
    page.goto(f"{home}/logout")
    page.goto(f"{home}/main")
    expect(page.get_by_label("Password")).to_be_visible()


def test_panel_serve_is_not_open_behind_a_proxy(dashboard):
    page = dashboard("panel", "--allow-websocket-origin", "example.org")
    expect(text(page, "Set SPAMTREE_PASSWORD")).to_be_visible()
