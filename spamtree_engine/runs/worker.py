"""`python -m spamtree_engine.runs.worker FOLDER`: the process behind `Run.start`."""

import signal
import sys
from contextlib import suppress

from spamtree_engine.runs.run import Run

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdin.read()  # until the parent has recorded this process, and closes the pipe
    with suppress(KeyboardInterrupt):
        Run(sys.argv[1])._fill(None)
