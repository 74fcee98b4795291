"""What is said about a run where its user has said nothing: titles, captions and credits."""

import re
from collections.abc import Iterable

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.steps import opening_step
from spamtree_app.plots.style import with_units
from spamtree_app.publishing.readings import chosen_steps
from spamtree_app.storage import samples

NOISE_LEFT_OUT = (
    "The noise of a measurement is left out: these maps are of the underlying field, and single"
    " measurements scatter more widely."
)
_EXTRAPOLATED = re.compile(r".* is an extrapolation for .* far off\.")  # without the advice


def listed(names: Iterable[str]) -> str:
    *most, last = dict.fromkeys(names)
    return f"{', '.join(most)} and {last}" if most else last


def small_print(view: MapView, notes: Iterable[str]) -> list[str]:
    """Return what an audience must be told under a map, given the engine's notes on it."""
    extrapolated = (match[0] for match in map(_EXTRAPOLATED.match, notes) if match)
    return [*[NOISE_LEFT_OUT] * (not view.noise), *extrapolated]


def worded(view: MapView, run: st.Run) -> MapView:
    """Return a view whose empty title, caption and credits are filled in."""
    units = {outcome.name: outcome.units for outcome in run.dataset.outcomes}
    caption = f"Predicted from {len(run.dataset.y):,} observations of {listed(units)}"
    if covariates := run.dataset.covariates_in_use:
        caption += f", with the help of {listed(covariates)}"
    shown = (layer for layer in run.outcomes if layer.name in view.variables)
    if view.observations and any(layer.kind == "points" for layer in shown):
        caption += ". Circles are the stations"
    known = samples.behind(run.project)
    titles = {name: with_units(name, own) for name, own in units.items()}
    titles |= {name: title for sample in known for name, title in sample.titles.items()}
    for name in units:
        sources = (layer.source for layer in run.outcomes if layer.name == name and layer.source)
        dates = dict.fromkeys(filter(None, map(chosen_steps, sources)))
        if run.dataset.spec.steps:
            when = (view.time or opening_step(run.dataset)).replace("..", " to ")
            how = ("total of " if view.total else "mean of ") * (".." in view.time)
            dates = {how + when.replace("T", " "): None}
        titles[name] = ", ".join([titles[name], *dates])
    credits = {
        "Data": "; ".join(sample.credit for sample in known),
        "Outlines": "Natural Earth, US Census Bureau" * (run.dataset.domain.has_crs),
        "Method": "Peruzzi and Dunson (2022), in SpamTree Studio",
    }
    return view.replace(
        title=view.title or listed(titles.get(name, name) for name in view.variables),
        caption=view.caption or f"{caption}.",
        credits=view.credits or "  ·  ".join(f"{k}: {text}" for k, text in credits.items() if text),
    )
