"""A real server and a real Chromium. Each test also checks the console, log and network."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
PATIENCE = 120  # seconds; the first fit on a machine compiles the kernels


@pytest.fixture(
    scope="module"
)  # Playwright holds an event loop, which later tests must not inherit
def browser():
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, filter(None, names))), None)
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)  # None: Playwright's own


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def dashboard(browser, tmp_path, data):
    """Call it with "spamtree" or "panel" to start that server and get a page on it."""
    log, servers, problems = tmp_path / "server.log", [], []
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    context.set_default_timeout(1000 * PATIENCE)

    def start(command):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        arguments = {
            "spamtree": [
                "-c",
                "from spamtree_app.cli import main; main()",
                "serve",
                "--no-browser",
            ],
            "panel": ["-m", "panel", "serve", ROOT / "spamtree_app/main.py", "--address=127.0.0.1"],
        }[command]
        settings = {"SPAMTREE_HOME": str(tmp_path / "home"), "PYTHONPATH": str(ROOT)}
        with log.open("w") as output:
            server = subprocess.Popen(
                [sys.executable, *arguments, "--port", str(port)],
                cwd=data,
                env=os.environ | settings,
                stdout=output,
                stderr=output,
            )
        servers.append(server)
        while not _answers(port):
            assert server.poll() is None, log.read_text()
            time.sleep(0.1)

        def note_other_host(request):
            address = urlsplit(request.url)
            if address.hostname and address.netloc != f"localhost:{port}":
                problems.append(request.url)

        page = context.new_page()
        page.on("request", note_other_host)
        page.on("websocket", note_other_host)
        page.on("pageerror", problems.append)
        page.on("console", lambda m: m.type in ("error", "warning") and problems.append(m.text))
        page.goto(f"http://localhost:{port}/")
        return page

    yield start
    # Depending on timing, Bokeh's client sends back a widget that was added to the open page.
    logged = log.read_text().replace("BokehUserWarning: reference already known", "")
    context.close()
    for server in servers:
        server.terminate()
        server.wait()
    assert problems == []
    assert not any(word in logged for word in ("Traceback", "Warning", "WARNING")), logged


def _answers(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
