"""What the server may be started on, where it answers, and who has to log in."""

import os
import re
import socket
from unittest.mock import MagicMock, Mock

import pytest

import spamtree_engine as st
from spamtree_app.server import access, addresses, serve


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    own = "SPAMTREE_PASSWORD", "SPAMTREE_PREFIX", "SPAMTREE_ALLOW_ORIGIN"
    for name in (*own, "BOKEH_ALLOW_WS_ORIGIN", "JUPYTERHUB_SERVICE_PREFIX"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["missing.tif"], "missing.tif"),
        (["."], "not a run"),
        (["a.toml", "b.csv"], "Name it alone"),
    ],
)
def test_bad_targets_are_refused_before_serving(data, names, message):
    with pytest.raises(st.InputError, match=message):
        serve([str(data / name) for name in names], None, False)


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(st.InputError, match=f"Port {port} is in use"):
            serve([], port, False)


@pytest.mark.parametrize(
    ("options", "environment", "has_login"),
    [
        ({}, {}, False),
        ({"address": "localhost"}, {}, False),
        ({"address": "0.0.0.0"}, {}, True),
        ({"origins": ["localhost:9000", "127.0.0.1:9000"], "prefix": "/maps"}, {}, False),
        ({"origins": ["localhost:9000", "example.org"]}, {}, True),
        ({"origins": ["localhost.example.org"]}, {}, True),
        ({"origins": ["*"]}, {}, True),
        ({}, {"SPAMTREE_ALLOW_ORIGIN": "example.org"}, True),
        ({}, {"BOKEH_ALLOW_WS_ORIGIN": "example.org"}, True),
    ],
)
def test_a_server_that_others_can_reach_gets_a_login(
    monkeypatch, capsys, options, environment, has_login
):
    started = MagicMock()
    monkeypatch.setattr("panel.serve", started)
    monkeypatch.setattr("gc.freeze", Mock())
    monkeypatch.setattr(addresses, "free_port", lambda *_: 5006)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    serve([], None, False, **options)
    given = started.call_args.kwargs
    assert given["address"] == options.get("address", "127.0.0.1")
    assert ("auth_provider" in given) == has_login
    if has_login:
        [password] = re.findall(r"password is (\S{16,})", capsys.readouterr().err)
        assert given["auth_provider"].log_in(Mock(), password)
        assert not given["auth_provider"].log_in(Mock(), "")


@pytest.mark.parametrize(
    ("remote", "headers", "is_local"),
    [
        ("::ffff:127.0.0.1", {"Host": "localhost:5006"}, True),
        ("::1", {"Host": "[::1]:9000", "X-Forwarded-For": "::1, 127.0.0.1"}, True),
        ("192.0.2.7", {"Host": "localhost:5006"}, False),
        ("127.0.0.1", {"Host": "example.org"}, False),
        ("127.0.0.1", {"Host": "127.0.0.1:5006", "X-Forwarded-For": "192.0.2.7, ::1"}, False),
        ("127.0.0.1", {"Host": "127.0.0.1:5006", "Origin": "http://localhost:8888"}, True),
        ("127.0.0.1", {"Host": "127.0.0.1:5006", "Origin": "https://example.org"}, False),
        ("127.0.0.1", {"X-Real-Ip": "192.0.2.7"}, False),
    ],
)
def test_a_proxys_visitors_are_not_local(remote, headers, is_local):
    assert access.is_local(remote, headers) == is_local


def test_origins_are_written_as_browsers_send_them(monkeypatch):
    monkeypatch.setenv("SPAMTREE_ALLOW_ORIGIN", "a.org, localhost:9000")
    assert addresses.allowed_origins([]) == ["a.org", "localhost:9000"]
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "*.d.org")
    given = ["https://B.org:443/user/me/", "c.org:8443"]
    assert addresses.allowed_origins(given) == ["b.org", "c.org:8443", "*.d.org"]
    assert "BOKEH_ALLOW_WS_ORIGIN" not in os.environ


def test_the_prefix_is_the_one_given_or_the_environments_or_jupyterhubs(monkeypatch):
    assert addresses.path_prefix(None, 5007) == ""
    monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/me/")
    assert addresses.path_prefix(None, 5007) == "/user/me/proxy/5007"
    monkeypatch.setenv("SPAMTREE_PREFIX", "maps/")
    assert addresses.path_prefix(None, 5007) == "/maps"
    assert addresses.path_prefix("/", 5007) == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": [":9000"]}, "Give --allow-origin"),
        ({"origins": ["example.org:port"]}, "Give --allow-origin"),
        ({"origins": ["example.org:70000"]}, "Give --allow-origin"),
        ({"prefix": "https://example.org/maps"}, "Give --prefix"),
        ({"prefix": "/maps/../other"}, "Give --prefix"),
    ],
)
def test_a_bad_origin_or_prefix_is_refused_before_serving(options, message):
    with pytest.raises(st.InputError, match=message):
        serve([], 0, False, **options)
