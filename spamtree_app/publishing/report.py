"""A run as one page of HTML, which needs no network, no script and no other file."""

import io
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import OnProgress, RunMaps
from spamtree_app.plots.style import variable_colours
from spamtree_app.publishing import charts, recipe, tables, words
from spamtree_app.publishing.figures import save_view
from spamtree_app.publishing.methods import CITATION, methods
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.storage.folders import ASSETS
from spamtree_engine import Layer

_DPI = 160


@dataclass(frozen=True)
class _Map:
    """A figure of the report. A view that cannot be drawn has no image, and a note on why."""

    view: MapView
    image: str
    notes: list[str]


def report(
    run: st.Run,
    run_maps: RunMaps | None = None,
    on_progress: OnProgress | None = None,
    on_warning: Callable[[str], object] | None = None,
) -> str:
    """Return the report of a run. Files are named without their folders.

    run_maps: maps of the run that are at hand, to spare predicting them again.
    on_warning: is told of anything in the figures that did not come out as it should.
    """
    curves = run.covariance()  # first, since it explains a run that has no results
    state = RunReport.of(run)
    maps, warnings = _maps(run, run_maps, on_progress)
    if on_warning:
        for warning in dict.fromkeys(warnings):
            on_warning(warning)
    sampled = [row for row in state.summary["parameters"] if row["name"] in state.trace]
    slowest = sorted(sampled, key=lambda row: row["ess_bulk"] or 0)[:2]
    traced = [x for x in ("log_posterior", *(row["name"] for row in slowest)) if x in state.trace]
    settings = {k: v for k, v in run.project.to_dict().items() if isinstance(v, dict)}
    used, effects = run.dataset.covariates_in_use, run.effects()
    template = jinja2.Template(
        (ASSETS / "report.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return template.render(
        state=state,
        figures=tables.figures(state),
        layers=tables.table(
            ("Layer", "Role", "File", "Kind", "Values", "Units"),
            [_layer(x, "outcome") for x in run.outcomes]
            + [_layer(x, "covariate" if x.name in used else "not used") for x in run.covariates],
        ),
        maps=maps,
        curves=_embedded(
            charts.covariance_chart(curves, run.empirical(float(curves["distance"].max()))),
            "svg+xml",
        ),
        in_time=run.dataset.spec.steps
        and _embedded(charts.time_chart(run.correlation_in_time()), "svg+xml"),
        dependence=tables.dependence(run.dependence()),
        effects=len(effects) and _embedded(charts.effects_chart(effects, run.dataset), "svg+xml"),
        validation=_validation(run),
        traces=traced and _embedded(charts.trace_chart(state.trace, traced), "svg+xml"),
        parameters=tables.parameters(state.summary["parameters"]),
        methods=methods(run),
        citation=CITATION,
        settings=tomli_w.dumps(settings),
        shell=recipe.SHELL,
        version=st.__version__,
    )


def _maps(
    run: st.Run, at_hand: RunMaps | None, on_progress: OnProgress | None
) -> tuple[list[_Map], list[str]]:
    """Return the figures of the slides and then of each variable, and the warnings about them."""
    presentation = Presentation.of(run.folder)
    predicted = {repr(at_hand.region): at_hand} if at_hand else {}
    maps: list[_Map] = []
    warnings: list[str] = []

    def maps_of(view: MapView) -> RunMaps:
        region = presentation.region_of(view)
        if repr(region) not in predicted:
            predicted[repr(region)] = RunMaps.of(run, region, on_progress)
        return predicted[repr(region)]

    def draw(view: MapView) -> None:
        file, run_maps = io.BytesIO(), maps_of(view)
        warnings.extend(save_view(run_maps, view, file, words=False, dpi=_DPI))
        notes = run_maps.for_view(view).notes(view) + [words.NOISE_LEFT_OUT] * (not view.noise)
        maps.append(_Map(words.worded(view, run), _embedded(file.getvalue(), "png"), notes))

    for slide in presentation.slides:
        try:
            draw(slide)
        except st.InputError as error:
            maps.append(_Map(words.worded(slide, run), "", [str(error)]))
    try:
        usual = maps_of(MapView())
    except st.InputError as error:
        maps.append(_Map(MapView(), "", [str(error)]))
    else:
        for name in usual.prediction.names:
            draw(usual.opening_view(name))
    return maps, warnings


def _validation(run: st.Run) -> dict[str, Any] | None:
    if (found := run.validation) is None:
        return None
    colours = variable_colours(run.dataset.names)
    return {
        "description": " ".join([found.description, *found.notes]),
        "scores": tables.scores(found.scores(), found.units),
        "glossary": dict(tables.SCORES.values()),
        "findings": [
            (words, _embedded(charts.validation_chart(found, name, colours[name]), "svg+xml"))
            for name, words in found.findings().items()
        ],
    }


def _layer(layer: Layer, role: str) -> list[str]:
    file = Path(layer.source.path).name if layer.source else "–"
    return [layer.name, role, file, layer.kind, f"{layer.count:,}", layer.units or "–"]


def _embedded(image: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{b64encode(image).decode()}"
