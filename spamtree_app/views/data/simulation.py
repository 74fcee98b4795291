"""The settings of a simulated sample, shown while one is open."""

from dataclasses import replace
from typing import Any

import panel as pn

from spamtree_app.state.studio import Studio
from spamtree_app.storage.samples import Simulated
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import form
from spamtree_engine.frontend import SIMULATORS


class SimulationCard(pn.viewable.Viewer):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio = studio
        self._fields = parts.column()
        self._feedback = Feedback(studio.status)
        again = parts.button("Simulate again", self._again)
        self._layout = parts.fold(
            "Simulation settings", self._fields, again, self._feedback.__panel__()
        )
        studio.inputs.param.watch(self._follow, "sample")
        self._follow()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _follow(self, *_: Any) -> None:
        sample = self._studio.inputs.sample
        self._layout.visible = isinstance(sample, Simulated)
        if isinstance(sample, Simulated):
            self._sample = sample
            self._settings = settings = SIMULATORS[sample.simulator].from_dict(sample.settings)
            self._fields[:] = list(form(settings, settings.names()).values())

    async def _again(self, _: Any) -> None:
        settings, seed = self._settings.to_dict(), self._sample.seed + 1
        with self._feedback.working("Simulating"):
            sample = replace(self._sample, settings=settings, seed=seed)
            await self._studio.data.open_sample(sample, anew=True)
