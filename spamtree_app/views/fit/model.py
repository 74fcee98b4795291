"""The form for the model: a card for each outcome and covariate, and how the outcomes covary."""

import asyncio

import panel as pn

from spamtree_app.state.studio import Studio
from spamtree_app.views.fit.cards import Cards, Hints
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import form


class ModelForm(pn.viewable.Viewer):
    """Made anew for the layers in hand whenever `step` is opened."""

    def __init__(self, studio: Studio, step: str) -> None:
        super().__init__()
        self._studio, self._step = studio, step
        self._layout = parts.column()
        self._shown: object = None
        self._remake = parts.Latest(self._make)
        studio.param.watch(self._remake.request, ["step", "model"])
        studio.inputs.param.watch(self._remake.request, ["sample", "own", "reassigned"])
        self._remake.request()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _subject(self) -> object:
        inputs = self._studio.inputs
        layers = inputs.layers("outcome"), inputs.layers("covariate")
        return id(self._studio.model), layers, inputs.transforms()

    def _keep(self) -> None:
        """Take note of a change that the cards have made, and show already."""
        self._shown = self._subject()

    async def _make(self) -> None:
        studio, subject = self._studio, self._subject()
        if studio.step != self._step or subject == self._shown:
            return
        hints = await asyncio.to_thread(Hints.of, studio.inputs)
        if subject != self._subject():
            return
        cards, fields = Cards(studio, hints, self._keep), form(studio.model, studio.model.names())
        if not any(layer.is_dated for layer in studio.inputs.layers("outcome")):
            del fields["across_dates"]
        self._layout[:] = [
            parts.heading("Outcomes"),
            *map(cards.outcome, studio.inputs.names("outcome")),
            parts.heading("Covariates and trend"),
            *map(cards.covariate, studio.inputs.names("covariate")),
            fields.pop("trend"),
            parts.heading("Spatial patterns"),
            *fields.values(),
        ]
        self._shown = subject
