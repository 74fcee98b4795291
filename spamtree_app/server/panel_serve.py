"""The dashboard under `panel serve`, which runs none of our code before the first visit.

So the login that SPAMTREE_PASSWORD asks for is added to the running server at that visit, which is
then sent to it. No session is started before that.
"""

import gc
from typing import Any

import jinja2
import panel as pn
from bokeh.server.auth_provider import NullAuth
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings

from spamtree_app.server import access, login, process, session

_RELOAD = '<!doctype html><link rel="icon" href="data:,"><meta http-equiv="refresh" content="0">'
_NO_LOGIN = (
    "This server can be reached from other machines, and has no login. Set SPAMTREE_PASSWORD, or"
    " give “panel serve” one of Panel's logins, or run “spamtree serve” instead."
)
_NO_USER = (
    "SPAMTREE_PASSWORD is set, but “panel serve” was given a login that lets visitors in without a"
    " name. Leave out one of the two, or run “spamtree serve” instead."
)
_servers: dict[object, BokehTornado] = {}


def start_session() -> None:
    """Start a session, unless its visitor should have logged in and has not."""
    process.configure()
    document: Any = pn.state.curdoc
    context = document and document.session_context
    is_visit = context and context.server_context  # --warm runs the script before there is a server
    if is_visit and (html := _page_instead(_server_of(context), context.request)):
        document.template = jinja2.Environment().from_string("{{ html }}", {"html": html})
        pn.config.reuse_sessions = False  # for this session, which other visitors must not be sent
    else:
        session.start(origin_option="--allow-websocket-origin")


def _page_instead(server: BokehTornado, request: Any) -> str:
    """Return the page that this visitor gets in place of the dashboard, or "" to let them in."""
    password, user = access.own_password(), pn.state.user
    if password and isinstance(server.auth_provider, NullAuth):
        _add_login(server, password)
        return _RELOAD
    if password and user in (None, "guest"):
        return login.refusal(_NO_USER)
    origins = settings.allowed_ws_origin() or server.websocket_origins
    is_private = all(map(access.is_loopback, origins))
    if user or (is_private and access.is_local(request.remote_ip, request.headers)):
        return ""
    return login.refusal(_NO_LOGIN)


def _server_of(context: Any) -> BokehTornado:
    """Return the Tornado application of a session's context, to which Bokeh keeps no link."""
    ours = context.server_context.application_context
    if ours not in _servers:
        for found in gc.get_referrers(BokehTornado):
            if type(found) is BokehTornado:
                _servers.update(dict.fromkeys(found.applications.values(), found))
    return _servers[ours]


def _add_login(server: BokehTornado, password: str) -> None:
    server.auth_provider = provider = login.PasswordLogin(password)
    routes = [(server.prefix + path, *rest) for path, *rest in provider.endpoints]
    server.add_handlers(".*", routes)
