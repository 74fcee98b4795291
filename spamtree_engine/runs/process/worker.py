"""This is the process behind `Run.start` and a validation in the background.

It is run as `python -m spamtree_engine.runs.process.worker fit|validate FOLDER`, with its options
as JSON on the standard input.
"""

import json
import signal
import sys
from contextlib import suppress
from pathlib import Path

from spamtree_engine.runs.process.job import FitJob
from spamtree_engine.runs.process.validation_job import ValidationJob
from spamtree_engine.runs.store.folder import Folder


def _work(task: str, folder: Path, scheduler: str | None) -> None:
    if task == "fit":
        FitJob(Folder(folder)).take_over(scheduler)
    else:
        ValidationJob(folder).take_over(scheduler)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if options := sys.stdin.read():
        with suppress(KeyboardInterrupt):
            _work(sys.argv[1], Path(sys.argv[2]), **json.loads(options))
