"""`python -m spamtree_engine.runs.process.worker FOLDER`: the process behind `Run.start`."""

import json
import signal
import sys
from contextlib import suppress

from spamtree_engine.runs.run import Run

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The parent speaks once it has recorded this process in the folder.
    if options := sys.stdin.read():
        with suppress(KeyboardInterrupt):
            Run(sys.argv[1], **json.loads(options))._take_over()
