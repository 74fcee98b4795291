"""Ten browsers at once, during a fit. `python -m benchmarks.sessions` runs it alone.

Each sets its own number of knots. The wait is from that keystroke to the page showing the new
tree's root, with Chromium, the server and the fit all on this machine.
"""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, expect

import spamtree_engine as st
from benchmarks.browsing import Server, chromium, served
from benchmarks.table import HEADER, Row
from spamtree_app.storage.samples import SAMPLES

_SESSIONS = 10
_PATIENCE = 120  # seconds. Bokeh keeps a closed session for about half a minute.


def sessions(*_: Path) -> Iterator[Row]:
    expect.set_options(timeout=1000 * _PATIENCE)
    endless = SAMPLES[0].project().replace(inference=st.Inference(method="collapsed", draws=10**7))
    with chromium() as browser, served() as server:
        _visit(browser, server, 1)
        _, idle = _emptied(server)
        run = st.Run.create(endless, server.home / "runs" / "endless")
        run.start()
        try:
            waits, strays, busy = _visit(browser, server, _SESSIONS)
            assert run.status == "running"
        finally:
            run.stop()
            run.wait(_PATIENCE)
        left, after = _emptied(server)
    slowest = f"the slowest took {max(waits):.2g} s"
    memory = f"the server had {idle:.2f} GB before them, {busy:.2f} with and {after:.2f} after"
    work = f"{_SESSIONS} sessions during a fit"
    yield Row(f"{work}: median wait for a new tree", statistics.median(waits), "s", beside=slowest)
    yield Row(f"{work}: those that show another's setting", strays, "sessions", most=0)
    yield Row(f"{work}: those in memory once closed", left, "sessions", most=0, beside=memory)


def _visit(browser: Browser, server: Server, count: int) -> tuple[list[float], int, float]:
    """The waits, how many pages end with a tree that is not theirs, and the server's gigabytes."""
    pages = {10 + number: browser.new_page(reduced_motion="reduce") for number in range(count)}
    for page in pages.values():
        page.set_default_timeout(1000 * _PATIENCE)
        page.goto(f"{server.address}?step=Tree{'&run=endless' * (count > 1)}")
        page.get_by_text("Divergence from the exact").wait_for()
    waits = [_set_knots(page, knots) for knots, page in pages.items()]
    strays = sum(int(page.locator(_ROOT).inner_text()) != knots for knots, page in pages.items())
    held, gigabytes = server.census()
    assert held >= count  # or the census does not see sessions
    for page in pages.values():
        page.close()
    return waits, strays, gigabytes


_ROOT = ".shares span:nth-child(3)"  # the number of knots at the first level


def _set_knots(page: Page, knots: int) -> float:
    field = page.get_by_role("textbox", name="Knots per node")
    field.fill(str(knots))
    began = time.perf_counter()
    field.blur()
    expect(page.locator(_ROOT)).to_have_text(str(knots))
    return time.perf_counter() - began


def _emptied(server: Server) -> tuple[int, float]:
    deadline = time.monotonic() + _PATIENCE / 2
    while (found := server.census())[0] and time.monotonic() < deadline:
        time.sleep(5)
    return found


if __name__ == "__main__":
    print(HEADER, *sessions(), sep="\n")
