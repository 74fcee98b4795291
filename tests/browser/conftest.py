"""A real server and a real Chromium. Each test also checks the console, log and network."""

import os
import re
import shutil
import sys
import time
from contextlib import suppress
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import spamtree_engine as st
from tests.support.browser import PATIENCE, time_traffic
from tests.support.forking import ROOT, Forker
from tests.support.proxies import PUBLIC_HOST, answers, free_port

_COMMANDS = {
    "spamtree": ["spamtree_app.cli", "serve", "--no-browser"],
    "panel": ["panel", "serve", ROOT / "spamtree_app/main.py", "--address=127.0.0.1"],
}
_CHROMIUM_FLAGS = [
    "--disable-gpu",  # an emulated one is slower than none
    "--js-flags=--min-semi-space-size=64 --initial-old-space-size=512",  # fewer garbage collections
    f"--host-resolver-rules=MAP {PUBLIC_HOST} 127.0.0.1",
]
_SERVER_IS_AWAY = re.compile(
    "ERR_CONNECTION_|ERR_EMPTY_RESPONSE|status of 502|already in CLOSING|not connected so cannot"
)


def pytest_itemcollected(item):
    """A journey has many steps, each with its own patience, and may have to compile kernels."""
    item.add_marker(pytest.mark.timeout(5 * PATIENCE))


@pytest.fixture(scope="module")
def browser():
    """Playwright holds an event loop, which the tests of later modules must not inherit."""
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, filter(None, names))), None)
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        # With no path it is Playwright's own.
        yield playwright.chromium.launch(executable_path=found, args=_CHROMIUM_FLAGS)


@pytest.fixture(scope="session")
def forker(tmp_path_factory):
    """None except on Linux, since elsewhere forking is missing or unsafe."""
    if sys.platform != "linux":
        yield None
        return
    started = Forker(tmp_path_factory.mktemp("forker") / "imports.log")
    yield started
    started.close()
    _check_log(started.log.read_text())


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


class Dashboard:
    """Call it with "spamtree" or "panel" to start that server and get a page on it.

    A "spamtree" server is forked, with its imports done. Set `forker` to None for a new process.
    """

    def __init__(self, context, folder, data, forker):
        self.forker = forker
        self.context, self.home, self._data = context, folder / "home", data
        self.log, self.problems = folder / "server.log", []
        self.port = free_port()
        self.hosts = {f"localhost:{self.port}"}
        self._server, self._was_stopped = None, False

    def __call__(self, command, *arguments, **environment):
        self.serve(command, *arguments, **environment)
        return self.open(f"http://localhost:{self.port}/")

    def serve(self, command, *arguments, **environment):
        self.stop()
        own = {"SPAMTREE_HOME": str(self.home), "PYTHONPATH": str(ROOT)}
        environment = os.environ | environment | own
        module, *arguments = *_COMMANDS[command], *arguments, "--port", str(self.port)
        with self.log.open("a") as output:
            if command == "spamtree" and self.forker:
                self._server = self.forker.start(arguments, self._data, environment, self.log)
            else:
                self._server = psutil.Popen(
                    [sys.executable, "-m", module, *arguments],
                    cwd=self._data,
                    env=environment,
                    stdout=output,
                    stderr=output,
                )
        while not answers(self.port):
            assert _is_running(self._server), self.log.read_text()
            time.sleep(0.05)

    def open(self, address):
        page = self.context.new_page()
        page.on("request", self._note_other_host)
        page.on("websocket", self._note_other_host)
        page.on("pageerror", self.problems.append)
        page.on("console", self._note_complaint)
        page.goto(address)
        return page

    def stop(self):
        if self._server:
            with suppress(psutil.NoSuchProcess):
                self._server.terminate()
            self._server.wait()
            self._server, self._was_stopped = None, True

    def _note_other_host(self, request):
        address = urlsplit(request.url)
        if address.hostname and address.netloc not in self.hosts:
            self.problems.append(request.url)

    def _note_complaint(self, message):
        is_expected = self._was_stopped and _SERVER_IS_AWAY.search(message.text)
        if message.type in ("error", "warning") and not is_expected:
            self.problems.append(message.text)


@pytest.fixture
def dashboard(forker, browser, tmp_path, data):
    context = browser.new_context(viewport={"width": 1440, "height": 900}, reduced_motion="reduce")
    context.set_default_timeout(1000 * PATIENCE)
    time_traffic(context)
    served = Dashboard(context, tmp_path, data, forker)
    yield served
    logged = served.log.read_text()
    problems = list(served.problems)
    context.close()
    served.stop()
    for record in served.home.glob("runs/*/run.json"):
        st.Run(record.parent).stop()
    assert problems == []
    _check_log(logged)


def _check_log(logged):
    assert not any(word in logged for word in ("Traceback", "Warning", "WARNING")), logged


def _is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
