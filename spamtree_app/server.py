"""Serving the dashboard to the browsers of this machine."""

import errno
import socket
import sys

from spamtree_app.targets import resolve
from spamtree_engine.errors import InputError

_ADDRESS = "127.0.0.1"
_DEFAULT_PORTS = range(5006, 5106)


def serve(targets: list[str], port: int | None = None, open_browser: bool = True) -> None:
    """Serve the dashboard on the loopback interface until Ctrl-C.

    targets: sources, one project file or one run folder; none for a sample.
    port: by default the first free one from 5006.
    """
    port = _free_port(port)
    opening = resolve(targets)

    # These take seconds to import, which a mistake in the arguments should not have to wait for.
    import panel as pn

    from spamtree_app.views.live_map import preload
    from spamtree_app.views.page import TITLE, new_session

    preload()
    server = pn.serve(
        {"/": lambda: new_session(opening)},
        address=_ADDRESS,
        port=port,
        websocket_origin=[f"{_ADDRESS}:{port}", f"localhost:{port}"],
        title=TITLE,
        start=False,
        show=open_browser,
        verbose=False,
    )
    print(f"{TITLE} is at http://localhost:{port}/ (Ctrl-C stops it)", file=sys.stderr, flush=True)
    server.run_until_shutdown()


def _free_port(wanted: int | None) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise InputError(f"{wanted} is not a port. Give a number from 1024 to 65535.")
    for port in _DEFAULT_PORTS if wanted is None else [wanted]:
        try:
            with socket.create_server((_ADDRESS, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else "is not open to you"
    raise InputError(f"Port {port} {cause}. Choose another with --port.")
