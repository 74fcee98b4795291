"""Who may open the page: anyone at this machine, and others only after a login."""

import ipaddress
import os
import secrets

REFUSAL = (
    "This server has no login, so it answers only its own machine. To serve others, start it with"
    " “spamtree serve --address 0.0.0.0”, or give “panel serve” one of Panel's logins."
)


def is_loopback(address: str) -> bool:
    try:
        number = ipaddress.ip_address(address)
    except ValueError:
        return address == "localhost"
    return (getattr(number, "ipv4_mapped", None) or number).is_loopback


def own_password() -> str:
    return os.environ.get("SPAMTREE_PASSWORD", "")


def password(address: str) -> str:
    """For a server that listens there: the owner's, or one made up if it needs one, or none."""
    return own_password() or ("" if is_loopback(address) else secrets.token_urlsafe(12))


def is_welcome(remote: str, user: str | None) -> bool:
    """For `panel serve`, which listens on every interface unless it is told not to."""
    return is_loopback(remote) or bool(user)
