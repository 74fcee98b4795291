"""The port that the server listens on, and the hosts and path under which browsers reach it."""

import errno
import os
import re
import socket
from collections.abc import Sequence
from urllib.parse import unquote

import psutil

from spamtree_app.server.access import is_loopback
from spamtree_engine import InputError

LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = range(5006, 5106)
_ORIGIN = re.compile(r"(https?://)?(?P<host>[\w*-]+(\.[\w*-]+)*)(:(?P<port>\d+))?(/.*)?", re.ASCII)


def free_port(wanted: int | None, address: str) -> int:
    """Return the wanted port if it is free, or with none wanted, the first free one from 5006."""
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


def own_hosts(address: str) -> list[str]:
    """Return the names by which a browser may reach this address directly, the best first."""
    if address in (LOOPBACK, "localhost"):
        return ["localhost", LOOPBACK]
    if is_loopback(address):
        return [address]
    if address != "0.0.0.0":
        return [address, socket.gethostname().lower()]
    cards = psutil.net_if_addrs().values()
    numbers = [own.address for card in cards for own in card if own.family == socket.AF_INET]
    return [socket.gethostname().lower(), "localhost", *numbers]


def allowed_origins(given: Sequence[str]) -> list[str]:
    """Return the origins of proxies as HOST or HOST:PORT.

    They are those given, or else those of SPAMTREE_ALLOW_ORIGIN, and those of Bokeh's own variable.
    That one is removed from the environment, since Bokeh would let it replace all the others.
    """
    lists = [*(given or [os.environ.get("SPAMTREE_ALLOW_ORIGIN", "")])]
    lists.append(os.environ.pop("BOKEH_ALLOW_WS_ORIGIN", ""))
    return [_origin(text) for text in ",".join(lists).replace(",", " ").split()]


def _origin(text: str) -> str:
    found = _ORIGIN.fullmatch(text.lower())
    if not found or int(found["port"] or 0) > 65535:
        raise InputError(
            f"'{text}' is not a host. Give --allow-origin the name and port that the browser's"
            " address bar shows, such as example.org or localhost:9000."
        )
    # A browser leaves the usual ports out of its origin.
    return found["host"] + ("" if found["port"] in (None, "80", "443") else f":{found['port']}")


def path_prefix(given: str | None, port: int) -> str:
    """Return the page's path without its last slash: "" or such as "/maps/spamtree".

    It is the one given, or else SPAMTREE_PREFIX, or on JupyterHub that of jupyter-server-proxy.
    """
    hub = os.environ.get("JUPYTERHUB_SERVICE_PREFIX")
    default = os.environ.get("SPAMTREE_PREFIX") or (f"{hub}/proxy/{port}" if hub else "")
    text = default if given is None else given
    names = [name for name in text.split("/") if name]
    if re.search(r"://|[?#\\\s]", text) or {".", ".."} & set(map(unquote, names)):
        raise InputError(
            f"'{text}' is not a path. Give --prefix what follows the host in the page's address,"
            " such as /spamtree."
        )
    return "".join(f"/{name}" for name in names)
