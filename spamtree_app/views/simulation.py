"""The settings of a simulated sample, shown while one is open."""

from dataclasses import replace
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.samples import Simulated
from spamtree_app.state import Studio
from spamtree_app.views import parts
from spamtree_app.views.forms import form
from spamtree_engine.runs.simulated import SIMULATORS


def simulation_card(studio: Studio, sample: Simulated) -> pn.Column:
    settings = SIMULATORS[sample.simulator].from_dict(sample.settings)

    async def again(_: Any) -> None:
        await studio.open_sample(replace(sample, settings=settings.to_dict(), seed=sample.seed + 1))

    button = pmui.Button(label="Simulate again", variant="outlined", on_click=again, **parts.WIDE)
    fields = form(settings, settings.names(), studio.status).values()
    return parts.fold("Simulation settings", *fields, button, opened=sample.seed > 0)
