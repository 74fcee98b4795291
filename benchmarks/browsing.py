"""A dashboard in a process of its own, and a Chromium to visit it."""

import gc
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import psutil

if TYPE_CHECKING:
    from playwright.sync_api import Browser


class Server(NamedTuple):
    address: str
    home: Path
    process: psutil.Popen

    def census(self) -> tuple[int, float]:
        """How many sessions' states are still in memory, and the gigabytes of the process."""
        print(file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline()), self.process.memory_info().rss / 1e9


@contextmanager
def chromium() -> Iterator["Browser"]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        found = shutil.which(os.environ.get("CHROMIUM", "chromium"))
        yield playwright.chromium.launch(executable_path=found)


@contextmanager
def served(checkout: Path | None = None) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as home:
        process = psutil.Popen(
            [sys.executable, "-m", __name__],
            env=os.environ | {"SPAMTREE_HOME": home},
            text=True,
            cwd=checkout,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
        try:
            address = re.findall(r"http://\S+", process.stderr.readline())[0]
            threading.Thread(target=shutil.copyfileobj, args=(process.stderr, sys.stderr)).start()
            yield Server(address, Path(home), process)
        finally:
            process.terminate()
            process.wait()


def _answer_census() -> None:
    for _ in sys.stdin:
        gc.collect()
        print(sum(type(thing).__name__ == "Studio" for thing in gc.get_objects()), flush=True)


if __name__ == "__main__":
    from spamtree_app.cli import main

    threading.Thread(target=_answer_census, daemon=True).start()
    sys.argv[1:] = ["serve", "--no-browser", "--port", "0"]
    main()
