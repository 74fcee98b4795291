"""Take the manual's screenshots from a real server, with `python docs/screenshots.py`.

Chromium is found on PATH, or by the environment variable CHROMIUM.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

IMAGES = Path(__file__).with_name("images")
SERVE = "from spamtree_app.server import serve; serve([], 0, False)"


def save(page: Page, name: str) -> None:
    page.locator(".bk-Figure:visible").first.wait_for()
    page.mouse.move(0, 0)
    previous, image = b"", page.screenshot()
    while image != previous:
        page.wait_for_timeout(3000)
        previous, image = image, page.screenshot()
    Image.open(io.BytesIO(image)).convert("RGB").save(IMAGES / f"{name}.png", optimize=True)


def tour(page: Page) -> None:
    def press(name: str) -> None:
        page.get_by_role("button", name=name, exact=True).filter(visible=True).click()

    save(page, "data")
    press("Next: the tree")
    save(page, "tree")
    page.get_by_role("tab", name="Data").click()
    page.get_by_role("combobox", name="Data set").click()
    page.get_by_role("menuitem", name="Colorado").click()
    page.get_by_text("tmax_c").first.wait_for()
    page.get_by_role("tab", name="Fit").click()
    press("Fit")
    press("Next: the maps")
    page.get_by_role("combobox", name="Variable").wait_for()
    page.locator(".bk-Figure:visible").first.hover(position={"x": 200, "y": 380})
    page.mouse.wheel(0, -220)
    save(page, "maps")
    press("Next: covariance")
    save(page, "covariance")


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        server = subprocess.Popen(
            [sys.executable, "-c", SERVE],
            env=os.environ | {"SPAMTREE_HOME": home},
            stderr=subprocess.PIPE,
            text=True,
        )
        try:
            address = re.findall(r"http://\S+", server.stderr.readline())[0]
            chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(300_000)
            page.goto(address)
            tour(page)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
