"""Who may name a scheduler."""

import panel as pn
import pytest

from spamtree_app.state.studio import Studio
from spamtree_app.views.fit.cluster import cluster_choice


@pytest.fixture
def guest(monkeypatch):
    monkeypatch.setattr(type(pn.state), "user", "studio")


def test_the_owner_types_an_address():
    studio = Studio()
    field, _ = cluster_choice(studio)
    assert studio.cluster is None
    field.value = " tcp://127.0.0.1:8786 "
    assert studio.cluster == "tcp://127.0.0.1:8786"


@pytest.mark.parametrize("offered", ["", "the owner's"])
def test_behind_a_login_only_the_owners_cluster_is_used(guest, monkeypatch, offered):
    monkeypatch.setenv("SPAMTREE_SCHEDULER", offered)
    studio = Studio()
    shown = cluster_choice(studio)
    studio.scheduler = "one from stored work"
    assert studio.scheduler == offered
    if offered:
        shown[0].value = False
        assert studio.cluster is None
