"""Starts `spamtree` commands by forking a process that has the dashboard's imports done.

The imports take several seconds, and each browser test needs a server of its own.
"""

import gc
import json
import os
import pkgutil
import signal
import subprocess
import sys
from importlib import import_module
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


def _import_everything():
    """Import the page, and what it would import only when it first reads, draws or publishes."""
    import_module("spamtree_app.server.session")
    import_module("spamtree_app.views.page")
    for name in ("spamtree_app.plots", "spamtree_app.publishing"):
        for module in pkgutil.iter_modules(import_module(name).__path__, f"{name}."):
            import_module(module.name)
    for lazy in map(import_module, ("spamtree_engine", "spamtree_engine.frontend")):
        for name in lazy.__all__:
            getattr(lazy, name)


def _main():
    from spamtree_app.cli import main

    gc.disable()
    _import_everything()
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
