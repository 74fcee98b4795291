"""What stands between a browser and the server: nginx, or a tunnel. Both listen on loopback."""

import os
import re
import shutil
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

from tests.support import manual

PUBLIC_HOST = "studio.test"  # the tests' Chromium resolves it to loopback

_NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    {folders}
    server {{
        listen 127.0.0.1:{port};
        {location}
    }}
}}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def nginx(folder, target, *, strips=False, without=None):
    """Run nginx with the manual's block in front of the port `target`, and yield its own port.

    without: a header that is not to be passed on.
    """
    places = os.environ["PATH"], "/usr/sbin", str(manual.ROOT / ".venv/bin")
    program = shutil.which("nginx", path=os.pathsep.join(places))
    assert program, "nginx is missing. `make proxy` fetches it."
    blocks = manual.blocks(manual.ROOT / "docs/serving.md")
    [location] = [block.text for block in blocks if block.language == "nginx"]
    location = location.replace("5006", f"{target}/" if strips else str(target))
    location = re.sub(f"proxy_set_header {without} .*", "", location)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    folders, port = " ".join(f"{kind}_temp_path {kind};" for kind in kinds), free_port()
    (folder / "nginx.conf").write_text(_NGINX.format(folders=folders, port=port, location=location))
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            while not answers(port):
                assert process.poll() is None
                time.sleep(0.02)
            yield port
        finally:
            process.terminate()


class Tunnel(socketserver.ThreadingTCPServer):
    """Forwards a port of its own to `target`, as `ssh -L` does.

    flowing: while this is clear, connections stay open but nothing gets through.
    """

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.port, self._target = self.server_address[1], target
        self.flowing = threading.Event()
        self.flowing.set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.flowing.set()
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as far:
            threading.Thread(target=self._copy, args=(near, far), daemon=True).start()
            self._copy(far, near)

    def _copy(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**16)) and self.flowing.wait():
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
