"""Who may open the page: anyone at this machine, and others only after a login."""

import ipaddress
import os
import re
import secrets
from collections.abc import Iterable, Mapping


def is_loopback(host: str) -> bool:
    """Return whether a name or an IP address, with or without a port, means this machine alone."""
    with_port = re.fullmatch(r"\[(.*)\](?::\d+)?|([^:]*):\d+", host)
    name = (with_port[1] or with_port[2] or "") if with_port else host
    try:
        number = ipaddress.ip_address(name)
    except ValueError:
        return name.lower() == "localhost"
    return (getattr(number, "ipv4_mapped", None) or number).is_loopback


def own_password() -> str:
    """Return the password that the server's owner has set, or ""."""
    return os.environ.get("SPAMTREE_PASSWORD", "")


def password(hosts: Iterable[str]) -> str:
    """Return the password of a server that is reached at these hosts, or "" if it needs none.

    The hosts include those of proxies, because a proxy's visitors all come from loopback.
    """
    return own_password() or ("" if all(map(is_loopback, hosts)) else secrets.token_urlsafe(12))


def is_local(remote: str, headers: Mapping[str, str]) -> bool:
    """Return whether a request began on this machine, as far as any proxy on the way has said."""
    told = (headers.get(name, "") for name in ("Host", "Origin", "X-Forwarded-For", "X-Real-Ip"))
    return all(map(is_loopback, [remote, *re.sub(r"https?://|,", " ", " ".join(told)).split()]))
