"""Serving the dashboard, or a run's results to an audience."""

import errno
import gc
import secrets
import socket
import sys
import warnings
from typing import Any

import psutil

from spamtree_app.server import access
from spamtree_app.state.targets import resolve
from spamtree_app.storage.folders import ASSETS
from spamtree_engine.frontend import InputError

_LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = range(5006, 5106)


def serve(
    targets: list[str],
    port: int | None = None,
    open_browser: bool = True,
    *,
    read_only: bool = False,
    address: str | None = None,
) -> None:
    """Serve the dashboard until Ctrl-C.

    targets: sources, one project file or one run folder; none for a sample.
    port: by default the first free one from 5006.
    read_only: show a run's results, and let nobody change or open anything.
    address: where to listen. Anywhere but on loopback, the page asks for a password.
    """
    address = address or _LOOPBACK
    port = _free_port(port, address)
    opening = resolve(targets)
    if read_only and not (opening and opening.run):
        raise InputError("--read-only shows a run. Name its folder: spamtree serve RUN --read-only")

    # Requests hides this one itself, but another thread's `catch_warnings` can undo that.
    warnings.filterwarnings("ignore", "SOCKS support in urllib3")
    # These take seconds to import, which a mistake in the arguments should not have to wait for.
    gc.disable()  # collecting as the modules pile up takes a fifth of that time
    import panel as pn

    from spamtree_app.server import hosting
    from spamtree_app.server.session import TITLE, import_page, new_session

    gc.freeze()
    gc.enable()
    hosting.prepare()
    hosts, password = _hosts(address), access.password(address)
    login: dict[str, Any] = {
        "basic_auth": {"studio": password},
        "cookie_secret": secrets.token_urlsafe(32),
        "login_template": str(ASSETS / "login.html"),
    }
    server = pn.serve(
        {"/": lambda: new_session(opening, read_only=read_only)},
        address=address,
        port=port,
        websocket_origin=[f"{host}:{port}" for host in hosts],
        title=TITLE,
        start=False,
        show=open_browser,
        verbose=False,
        **login if password else {},
    )
    words = f"{TITLE} is at http://{hosts[0]}:{port}/ (Ctrl-C stops it)"
    if password and not access.own_password():
        words += f"\nIts password is {password} (SPAMTREE_PASSWORD sets one of your own)"
    print(words, file=sys.stderr, flush=True)
    import_page()
    server.run_until_shutdown()


def _hosts(address: str) -> list[str]:
    """The names by which a browser may know this server, the best first."""
    if address == _LOOPBACK:
        return ["localhost", address]
    if address != "0.0.0.0":
        return [address, socket.gethostname().lower()]
    cards = psutil.net_if_addrs().values()
    numbers = [own.address for card in cards for own in card if own.family == socket.AF_INET]
    return [socket.gethostname().lower(), "localhost", *numbers]


def _free_port(wanted: int | None, address: str) -> int:
    if wanted is not None and not 0 <= wanted <= 65535:
        raise InputError(f"{wanted} is not a port. Give a number from 1024 to 65535.")
    for port in _DEFAULT_PORTS if wanted is None else [wanted]:
        try:
            with socket.create_server((address, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise InputError(
                    f"{address} is not an address of this machine. Give one that is, or 0.0.0.0."
                ) from error
            cause = "is in use" if error.errno == errno.EADDRINUSE else "is not open to you"
    raise InputError(f"Port {port} {cause}. Choose another with --port.")
