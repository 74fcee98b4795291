"""What happens to a request before the application sees it: its sender and its path prefix."""

from typing import Any
from urllib.parse import quote, unquote

from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.routing import AnyMatches, Matcher, Router
from tornado.web import Application, RedirectHandler, RequestHandler

from spamtree_app.server import access, login


def refuse_other_machines(application: Application) -> None:
    """Turn away every request that did not begin on this machine, ahead of the routes added later.

    Listening on loopback is not enough, since a proxy may, and Tornado accepts the websocket of
    any page that came from the same host.
    """
    application.add_handlers(".*", [(_FromElsewhere(), _Refusal)])


class _FromElsewhere(Matcher):
    def match(self, request: HTTPServerRequest) -> dict[str, Any] | None:
        return None if access.is_local(request.remote_ip or "", request.headers) else {}


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        host = "HOST" if access.is_loopback(self.request.host) else self.request.host
        reason = (
            "This server has no login, so it answers only its own machine. To serve others at this"
            f" address, start it with “spamtree serve --allow-origin {host}”, which adds a login."
        )
        self.set_status(403)
        self.finish(login.refusal(reason))


def add_prefix(application: Application, prefix: str) -> None:
    """Answer each of the application's routes under this prefix too.

    Every address in the page is relative, so a proxy may keep the prefix or strip it.
    """
    application.add_handlers(".*", [(AnyMatches(), _PrefixRouter(application, prefix))])


class _PrefixRouter(Router):
    def __init__(self, application: Application, prefix: str) -> None:
        self._application, self._names = application, [unquote(name) for name in prefix.split("/")]

    def find_handler(self, request: HTTPServerRequest, **_: Any) -> HTTPMessageDelegate | None:
        names, count = request.path.split("/"), len(self._names)
        if [unquote(name) for name in names[:count]] != self._names:
            return None
        if len(names) == count:  # relative addresses need the last slash
            target = {"url": f"./{quote(self._names[-1], safe='@')}/", "permanent": False}
            return self._application.get_handler_delegate(request, RedirectHandler, target)
        request.path = "/" + "/".join(names[count:])
        request.uri = request.path + (f"?{request.query}" if request.query else "")
        return self._application.wildcard_router.find_handler(request)


class NotFound(RequestHandler):
    """The answer to an unknown path, which is what a proxy's prefix is until it is given."""

    def prepare(self) -> None:
        self.set_status(404)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(
            "There is no page at this address. If a proxy serves the dashboard here, start it with"
            f" “spamtree serve --prefix {self.request.path}”."
        )
