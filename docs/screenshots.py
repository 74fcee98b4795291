"""Take the manual's screenshots from a real server, with `python docs/screenshots.py`.

With `--review FOLDER`, every view is also saved there at two sizes and in both themes, with a
figure for print and the report.
Chromium is found on PATH, or by the environment variable CHROMIUM.
"""

import argparse
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, Page, ViewportSize, sync_playwright

IMAGES = Path(__file__).with_name("images")
SERVE = "from spamtree_app.server import serve; serve([], 0, False)"
PARTS = ["design", "fit", "explore", "decide", "present", "survey", "months"]
LAPTOP, PROJECTOR = ViewportSize(width=1440, height=900), ViewportSize(width=1920, height=1080)


class Tour:
    def __init__(self, page: Page, review: Path | None) -> None:
        self.page, self.review = page, review

    def design(self) -> None:
        page = self.page
        self.save("data", "modis_lst.nc")
        self.press("Next: the tree")
        self.wait("Divergence from the exact")
        self.settled()
        self.map().click(position={"x": 350, "y": 250})
        self.save("tree", "Parents:")
        self.press("Pin stations")
        self.enter("Longitude", "-105.0, 39.7; -112.0, 33.4; -90.2, 38.6; -84.4, 33.7")
        self.save("tree-pins", "4 pinned")
        self.press("Unpin all")
        self.press("Correlation")
        self.save("tree-correlation", "The tree is wrong")
        self.press("Compare designs")
        self.wait("Keep a design")
        self.press("Suggest a design")
        self.save("tree-compare", "loses least")
        self.press("Guided example")
        for _ in range(2):
            page.get_by_role("slider", name="Pull of the stations").press("ArrowRight")
        self.save("tree-example", "than with no pull")
        self.press("Start from a preset")
        page.get_by_role("menuitem", name="Our default").click()

    def fit(self) -> None:
        self.tab("Data")
        self.page.get_by_role("combobox", name="Data set").click()
        self.page.get_by_role("menuitem", name="Colorado").first.click()
        self.wait("tmax_c")
        self.press("Variograms")
        self.wait("is the nugget")
        self.tick("By direction")
        self.save("variograms", "is the nugget")
        self.press("Values")
        self.save("values", "A long tail", manual=False)
        self.press("Map")
        self.tab("Fit")
        self.press("Known parameters")
        self.press("Fit")
        self.save("fit", "Fitted", manual=False)

    def explore(self) -> None:
        self.press("Next: the maps")
        self.save("maps", "Download every variable")
        self.tick("Mean, faded where uncertain", "Contours", "Mean", "Standard deviation")
        self.press("Transect")
        self.enter("Longitude", "-108.6, 39.1; -105.0, 39.7; -102.3, 39.3")
        self.save("transect", "along the line")
        self.press("Clear")
        self.tick("Mean", "Mean, faded where uncertain")
        self.tab("Covariance")
        self.save("covariance", "Distances up to")
        self.tab("Validation")
        self.press("Validate")
        self.save("validation", "The RMSE of", manual=False)

    def decide(self) -> None:
        self.tab("Maps")
        self.press("Where should new stations go?")
        self.press("Suggest places")
        self.save("new-stations", "would cut the mean variance")
        self.press("Close")

    def present(self) -> None:
        self.tab("Present")
        self.press("Save this view")
        self.save("present", "1 / 1")
        if self.review:
            self.take_away(self.review)
        self.press("Full window")
        self.save("full-window", "Leave", manual=False)
        self.press("Leave")
        self.press("Runs")
        self.tick("Compare")
        self.save("runs", "Time taken", manual=False)

    def survey(self) -> None:
        self.tab("Data")
        self.page.get_by_role("combobox", name="Data set").click()
        self.page.get_by_role("menuitem", name="bird survey").click()
        self.wait("survey.csv")
        self.tab("Fit")
        self.press("Fit")
        self.wait("left")
        self.save("survey-fit", "Fitted", manual=False)
        self.press("Next: the maps")
        self.enter("Longitude", "-106.0, 39.0")
        self.save("survey-maps", "birds here", manual=False)
        self.tab("Covariance")
        self.press("Covariates")
        self.save("effects", "A straight line")
        self.tab("Validation")
        self.press("Validate")
        self.save("survey-validation", "Brier score is", manual=False)

    def months(self) -> None:
        self.tab("Data")
        self.page.get_by_role("combobox", name="Data set").click()
        self.page.get_by_role("menuitem", name="month by month").click()
        self.save("time-data", "What was observed when", manual=False)
        self.tab("Fit")
        self.press("Fit")
        self.wait("left")
        self.save("time-fit", "Fitted", manual=False)
        self.press("Next: the maps")
        self.enter("Longitude", "-106.0, 39.0")
        self.save("time", "Dots are the nearest")
        self.press("Clear")
        self.press("Mean")
        self.save("time-mean", "1995-01 to 1997-12", manual=False)
        self.tab("Covariance")
        self.save("time-covariance", "Distances up to", manual=False)
        self.press("In time")
        self.save("time-correlation", "Where it levels off", manual=False)
        self.tab("Validation")
        self.press("What did the other dates add?")
        self.save("time-validation", "without the other dates", manual=False)

    def take_away(self, folder: Path) -> None:
        for label, name in (("PNG", "figure.png"), ("Report (HTML)", "report.html")):
            with self.page.expect_download() as started:
                self.press(label)
            started.value.save_as(folder / name)
        paper = self.page.context.new_page()
        paper.goto((folder / "report.html").resolve().as_uri())
        paper.screenshot(path=folder / "report.png", full_page=True)
        paper.close()

    def save(self, name: str, words: str, *, manual: bool = True) -> None:
        self.wait(words)
        image = self.settled()
        if manual:
            small = image.quantize(256, Image.Quantize.MAXCOVERAGE, 2, dither=Image.Dither.NONE)
            small.save(IMAGES / f"{name}.png", optimize=True)
        if self.review:
            image.save(self.review / f"{name}-1440-light.png")
            self.press("Dark")
            self.settled().save(self.review / f"{name}-1440-dark.png")
            self.page.set_viewport_size(PROJECTOR)
            self.settled().save(self.review / f"{name}-1920-dark.png")
            self.press("Light")
            self.settled().save(self.review / f"{name}-1920-light.png")
            self.page.set_viewport_size(LAPTOP)

    def settled(self) -> Image.Image:
        self.page.mouse.move(0, 0)
        previous, image = None, b""
        while image != previous:
            self.page.wait_for_timeout(1200)
            self.page.locator(".task").wait_for(state="detached")
            previous, image = image, self.page.screenshot()
        return Image.open(io.BytesIO(image)).convert("RGB")

    def map(self) -> Locator:
        return self.page.locator(".bk-Figure:visible").first

    def wait(self, words: str) -> None:
        self.page.get_by_text(words).filter(visible=True).first.wait_for()

    def press(self, name: str) -> None:
        self.page.get_by_role("button", name=name, exact=True).click()

    def tab(self, name: str) -> None:
        self.page.get_by_role("tab", name=name).click()

    def tick(self, *labels: str) -> None:
        for label in labels:
            self.page.get_by_label(label, exact=True).filter(visible=True).click()
            self.settled()

    def enter(self, label: str, value: str) -> None:
        self.settled()
        field = self.page.get_by_role("textbox", name=label)
        field.fill(value)
        field.blur()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--review", type=Path, metavar="FOLDER")
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"of {', '.join(PARTS)}")
    options = parser.parse_args()
    if review := options.review:
        review.mkdir(parents=True, exist_ok=True)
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
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
            page = browser.new_context(viewport=LAPTOP, reduced_motion="reduce").new_page()
            page.set_default_timeout(180_000)
            page.goto(address)
            tour = Tour(page, review)
            tour.wait("modis_lst.nc")
            for part in options.parts:
                getattr(tour, part)()
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
