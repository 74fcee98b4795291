"""The choice of a Dask cluster for fits, validations and searches."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD

_EFFECT = "Fits, validations and design searches then run on its workers, with the same results."


def cluster_choice(studio: Studio) -> list[Any]:
    """A scheduler can run code on the server, so only the server's owner may name one."""
    return _offered(studio) if pn.state.user else _typed(studio)


def _typed(studio: Studio) -> list[Any]:
    field = pmui.TextInput.from_param(
        studio.param.scheduler, placeholder="tcp://HOST:8786", description="", **FIELD
    )
    return [field, parts.hint(f"Empty for this machine. {_EFFECT}")]


def _offered(studio: Studio) -> list[Any]:
    offered = studio.scheduler
    switch = pmui.Switch(label="Use the cluster", value=bool(offered), size="small")

    def apply(*_: Any) -> None:
        studio.scheduler = offered if switch.value else ""

    def follow(*_: Any) -> None:
        switch.value = bool(studio.scheduler)
        apply()

    switch.param.watch(apply, "value")
    studio.param.watch(follow, "scheduler")
    if offered:
        return [switch, parts.hint(_EFFECT)]
    return [parts.hint("This server offers none. Its owner can name one in SPAMTREE_SCHEDULER.")]
