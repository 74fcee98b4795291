"""Starts `spamtree` commands by forking a process that has the dashboard's imports done.

The imports take several seconds, and each browser test needs a server of its own.
"""

import gc
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]


class Forker:
    """The process that is forked. What its imports print goes to `log`."""

    def __init__(self, log):
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                cwd=ROOT,
                text=True,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
            )
        self.log = log

    def start(self, arguments, folder, environment, log):
        """Run `spamtree` with these arguments, and return its process."""
        request = [list(map(str, arguments)), str(folder), environment, str(log)]
        print(json.dumps(request), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, self.log.read_text()
        return psutil.Process(int(answer))

    def close(self):
        self._process.communicate()


def _fork_on_request():
    """Fork for each line of input. Only the children return, each with its request."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no child is left a zombie
    for line in sys.stdin:
        if not (child := os.fork()):
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return json.loads(line)
        print(child, flush=True)
    sys.exit()


def _main():
    gc.disable()
    import spamtree_app.server.session
    import spamtree_app.views.page  # noqa: F401
    from spamtree_app.cli import main

    gc.freeze()
    gc.enable()
    arguments, folder, environment, log = _fork_on_request()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    with Path(os.devnull).open() as nothing, Path(log).open("a") as output:
        for descriptor, file in enumerate((nothing, output, output)):
            os.dup2(file.fileno(), descriptor)
    main(arguments)


if __name__ == "__main__":
    _main()
