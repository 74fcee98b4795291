"""Serving the dashboard, or a run's results to an audience."""

import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from spamtree_app.server import access, addresses
from spamtree_app.state.targets import resolve
from spamtree_engine import InputError


def serve(
    targets: list[str],
    port: int | None = None,
    open_browser: bool = True,
    *,
    read_only: bool = False,
    address: str | None = None,
    prefix: str | None = None,
    origins: Sequence[str] = (),
) -> None:
    """Serve the dashboard until Ctrl-C.

    The page asks for a password unless the address and all the origins are on loopback.

    targets: sources, one project file or one run folder; none for a sample.
    port: by default the first free one from 5006.
    read_only: show a run's results, and let nobody change or open anything.
    address: where to listen; by default on loopback.
    prefix: the path under which a proxy serves the page.
    origins: the hosts of proxies, as a browser's address bar shows them.
    """
    address = address or addresses.LOOPBACK
    port = addresses.free_port(port, address)
    prefix = addresses.path_prefix(prefix, port)
    origins = addresses.allowed_origins(origins)
    opening = resolve(targets)
    if read_only and not (opening and opening.run):
        raise InputError("--read-only shows a run. Name its folder: spamtree serve RUN --read-only")

    # Requests hides this one itself, but another thread's `catch_warnings` can undo that.
    warnings.filterwarnings("ignore", "SOCKS support in urllib3")
    # These take seconds to import, which a mistake in the arguments should not have to wait for.
    gc.disable()  # collecting as the modules pile up takes a fifth of that time
    import panel as pn

    from spamtree_app.server import login, process, routing, session

    gc.freeze()
    gc.enable()
    process.configure()
    hosts = [f"{host}:{port}" for host in addresses.own_hosts(address)]
    password = access.password([address, *origins])

    options: dict[str, Any] = {"default_handler_class": routing.NotFound}
    if password:
        options["auth_provider"] = login.PasswordLogin(password, f"spamtree_login_{port}")
    server: Any = pn.serve(
        {"/": lambda: session.start(opening, read_only=read_only)},
        address=address,
        port=port,
        websocket_origin=[*hosts, *origins],
        start=False,
        show=open_browser,
        verbose=False,
        **options,
    )
    if not password:
        routing.refuse_other_machines(server._tornado)
    if prefix:
        routing.add_prefix(server._tornado, prefix)
    lines = [f"{session.TITLE} is at http://{hosts[0]}{prefix}/ (Ctrl-C stops it)"]
    lines += [f"Through the proxy it is at {origin}{prefix}/" for origin in origins]
    if password and not access.own_password():
        lines.append(f"Its password is {password} (SPAMTREE_PASSWORD sets one of your own)")
    print("\n".join(lines), file=sys.stderr, flush=True)
    session.import_page()
    server.run_until_shutdown()
    _disconnect(server)


def _disconnect(server: Any) -> None:
    """Close the pages' websockets now, since the process lasts until its threads have finished."""
    for session in server.get_sessions():
        for connection in list(session._subscribed_connections):
            connection._socket.close()
