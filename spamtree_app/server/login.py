"""A login with one password, which works under whatever path a proxy gives the server.

Panel's own login redirects to absolute paths, and shares its cookies with every other application
on the host. Here each redirect is relative, and the cookie is for the page's own path.
"""

import secrets
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import jinja2
import panel as pn
from bokeh.server.auth_provider import AuthProvider
from tornado.web import RequestHandler, create_signed_value, decode_signed_value

from spamtree_app.storage.folders import ASSETS

_USER = "studio"
_DAYS = 1
# With no path, a browser keeps a cookie for the folder of the address that set it.
_COOKIE: dict[str, Any] = {"path": "", "httponly": True, "samesite": "Lax"}
_TEMPLATE = jinja2.Template((ASSETS / "login.html").read_text(encoding="utf-8"), autoescape=True)


class PasswordLogin(AuthProvider):
    """Bokeh's authentication hooks, with the routes /login and /logout.

    cookie: the cookie's name. Browsers do not keep apart the cookies of a host's ports.
    """

    def __init__(self, password: str, cookie: str = "spamtree_login") -> None:
        super().__init__()
        self._password, self._cookie = password.strip().encode(), cookie
        self._secret = secrets.token_bytes(32)
        if not pn.config.cookie_secret:
            pn.config.cookie_secret = secrets.token_urlsafe(32)  # type: ignore[misc]

    @property
    def login_url(self) -> str:
        return "/login"

    @property
    def endpoints(self) -> list[Any]:
        return [("/login", _Login, {"login": self}), ("/logout", _Logout, {"login": self})]

    @property
    def get_user(self) -> Callable[[Any], Any]:
        return self._user

    def log_in(self, handler: RequestHandler, password: str) -> bool:
        """Set the cookie if the password is right, and return whether it is."""
        if is_right := secrets.compare_digest(password.encode(), self._password):
            signed = create_signed_value(self._secret, self._cookie, _USER)
            is_https = handler.request.headers.get("X-Forwarded-Proto") == "https"
            handler.set_cookie(self._cookie, signed, expires_days=_DAYS, secure=is_https, **_COOKIE)
        return is_right

    def log_out(self, handler: RequestHandler) -> None:
        handler.clear_cookie(self._cookie, **_COOKIE)

    def _user(self, handler: RequestHandler) -> str | None:
        signed = handler.get_cookie(self._cookie)
        if not decode_signed_value(self._secret, self._cookie, signed, max_age_days=_DAYS):
            return None
        # This is where `pn.state.user` looks.
        for_panel = create_signed_value(pn.config.cookie_secret, "user", _USER)
        handler.request.cookies["user"] = for_panel.decode()  # type: ignore[assignment]
        return _USER


class _Handler(RequestHandler):
    def initialize(self, login: PasswordLogin) -> None:
        self._login = login


class _Login(_Handler):
    def get(self) -> None:
        self.write(_TEMPLATE.render())

    def post(self) -> None:
        if not self._login.log_in(self, self.get_body_argument("password", "")):
            self.write(_TEMPLATE.render(is_wrong=True))
            return
        # The page is beside the login, so its last name is enough, and cannot lead to another site.
        path, mark, query = self.get_query_argument("next", "").partition("?")
        self.redirect(f"./{quote(path.rpartition('/')[2])}{mark}{quote(query, safe='%&=+')}")


class _Logout(_Handler):
    def get(self) -> None:
        self._login.log_out(self)
        self.redirect("./login")


def refusal(reason: str) -> str:
    """Return the HTML page that a visitor gets from a server that needs a login and has none."""
    return _TEMPLATE.render(refusal=reason)
