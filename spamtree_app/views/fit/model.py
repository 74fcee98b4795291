"""The form for the model: each outcome's scale and covariates, and how the outcomes covary."""

import asyncio
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD, form
from spamtree_engine.frontend import KINDS, Suggestion, suggest

_USES = {"One slope": "", "A slope that varies in space": "varying", "Classes": "categorical"}
_TICKS: dict[str, Any] = {"size": "small", "margin": (0, 4)}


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

    async def _make(self) -> None:
        studio, subject = self._studio, self._subject()
        if studio.step != self._step or subject == self._shown:
            return
        layers = sorted(studio.inputs.layers("outcome"), key=lambda layer: layer.count)
        advice = await asyncio.to_thread(lambda: {x.name: suggest(x) for x in layers})
        if subject != self._subject():
            return
        covariates, model = studio.inputs.names("covariate"), studio.model
        fields = form(model, model.names())
        self._layout[:] = [
            parts.heading("Outcomes"),
            *(self._outcome(x, advice[x], covariates) for x in studio.inputs.names("outcome")),
            parts.heading("Covariates and trend"),
            *map(self._covariate, covariates),
            fields.pop("trend"),
            parts.heading("Spatial patterns"),
            *fields.values(),
        ]
        self._shown = subject

    def _outcome(self, name: str, advice: Suggestion | None, covariates: list[str]) -> pn.Column:
        inputs, model = self._studio.inputs, self._studio.model
        now = inputs.transforms().get(name, "")
        options = {"As measured": ""} | {label: kind for kind, label in KINDS.items()}
        options |= {} if now in options.values() else {now: now}  # one with its numbers given
        scale = pmui.Select(label=f"Scale of {name}", options=options, value=now, **FIELD)
        offer = parts.column(kind="layer", visible=advice is not None and not now)
        if advice:
            label = KINDS[advice.transform]
            offer[:] = [
                parts.hint(f"'{name}' {advice.reason}, so another scale may fit it better."),
                parts.button(
                    f"Use: {label}",
                    lambda _: scale.param.update(value=advice.transform),
                    size="small",
                ),
            ]

        def transform(event: Any) -> None:
            inputs.transform(name, event.new)
            offer.visible, self._shown = advice is not None and not event.new, self._subject()

        def explain(event: Any) -> None:
            others = {key: own for key, own in model.covariates.items() if key != name}
            ticked = [x for x in covariates if x in (event.new or ())]
            model.covariates = others if ticked == covariates else others | {name: ticked}

        scale.param.watch(transform, "value")
        ticked = [x for x in model.covariates.get(name, covariates) if x in covariates]
        boxes = pmui.CheckBoxGroup(options=covariates, value=ticked, **_TICKS)
        boxes.param.watch(explain, "value")
        explained = parts.row(
            parts.markup(parts.tag("p", "Explained by", "hint"), sizing_mode=None, width=80), boxes
        )
        optional = *[explained] * bool(covariates), *self._left_out(name)
        return parts.column(scale, offer, *optional, kind="stack card")

    def _left_out(self, name: str) -> list[Any]:
        """Return the words on an outcome's values that are left out, and the way to undo that."""
        studio = self._studio
        if not (count := len(studio.model.leave_out.get(name, ()))):
            return []

        def put_back(_: Any) -> None:
            others = {key: own for key, own in studio.model.leave_out.items() if key != name}
            studio.model = studio.model.replace(leave_out=others)

        words, them = ("1 value is", "it") if count == 1 else (f"{count:,} values are", "them")
        return [
            parts.hint(f"{words} left out of '{name}'."),
            parts.button(f"Put {them} back", put_back, size="small"),
        ]

    def _covariate(self, name: str) -> pmui.Select:
        model = self._studio.model
        lists = ("varying", "categorical")
        select = pmui.Select(
            label=f"Effect of {name}",
            options=_USES,
            value=next((use for use in lists if name in getattr(model, use)), ""),
            description="A slope that varies gets a map of its own, and the fit takes longer."
            " Classes are for whole numbers that name a kind, such as land cover.",
            **FIELD,
        )

        def choose(event: Any) -> None:
            others = {use: [x for x in getattr(model, use) if x != name] for use in lists}
            model.param.update({use: x + [name] * (use == event.new) for use, x in others.items()})

        select.param.watch(choose, "value")
        return select
