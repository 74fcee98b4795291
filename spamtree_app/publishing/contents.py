"""What a report holds, whether it becomes a page or a folder: maps, charts and tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import pandas as pd
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import OnProgress, RunMaps
from spamtree_app.plots.style import variable_colours
from spamtree_app.publishing import charts, words
from spamtree_app.publishing.figures import save_view
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.run_report import RunReport, doubts_on_curves

_BAND = "Bands are 95% credible intervals."
_SCALE = "A transformed variable is on its transformed scale."
_CAPTIONS = {
    "variogram": "The fitted variogram of each variable, and the pseudo cross-variogram of each"
    f" pair. Any dots are those of the residuals from the fitted mean. {_BAND} {_SCALE}",
    "covariance": "How each variable, and each pair, varies together with distance once the"
    " covariates and the trend are accounted for. Any dots are what the residuals show, with the"
    " noise at distance zero. The trend takes up the broadest patterns, so they lie low."
    f" {_BAND} {_SCALE}",
    "correlation_in_time": "The correlation between two dates at one place, of what a date's other"
    f" observations leave unexplained. Where it levels off is the share that persists. {_BAND}",
    "effects": "How much each covariate adds to each variable, on the scale on which that is"
    f" modelled, with all else held. {_BAND}",
    "traces": "The path of the search for the most probable parameters, or of each chain.",
}
_DIAGONALS = (
    "On the grey diagonals, predictions are right and intervals hold as many as they should."
)


class Chart(NamedTuple):
    """A chart has a caption, and draws itself as "svg", "png" or "pdf"."""

    caption: str
    draw: Callable[[str], bytes]


class Map(NamedTuple):
    """A map of the report. One that cannot be drawn has no `run_maps`, and a note on why."""

    name: str
    view: MapView
    run_maps: RunMaps | None
    notes: list[str]


@dataclass(eq=False)
class Contents:
    """Each part is worked out once, when it is first wanted.

    at_hand: maps of the run, to spare predicting them again.
    warnings: on anything in the figures that did not come out as it should.
    """

    run: st.Run
    at_hand: RunMaps | None = None
    on_progress: OnProgress | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # First, since it explains a run that has no results.
        reach = float(self.run.covariance()["distance"].max())
        self._reach = min(reach, self.run.dataset.domain.diameter / 2)  # as far as data can show
        self.state = RunReport.of(self.run)

    @cached_property
    def maps(self) -> list[Map]:
        """The slides, and then each variable."""
        presentation = Presentation.of(self.run.folder)
        predicted = {repr(self.at_hand.region): self.at_hand} if self.at_hand else {}

        def of(name: str, view: MapView, variable: str = "") -> Map:
            try:
                region = presentation.region_of(view)
                if repr(region) not in predicted:
                    predicted[repr(region)] = RunMaps.of(self.run, region, self.on_progress)
                run_maps = predicted[repr(region)]
                view = run_maps.opening_view(variable) if variable else view
                if not (prediction := run_maps.for_view(view)).scenes(view):
                    raise st.InputError("No map is chosen. Tick at least one under “Show”.")
            except st.InputError as error:
                return Map(
                    name,
                    words.worded(view, self.run) if view.variable else view,
                    None,
                    [str(error)],
                )
            notes = prediction.notes(view) + [words.NOISE_LEFT_OUT] * (not view.noise)
            return Map(name, words.worded(view, self.run), run_maps, notes)

        slides = [of(f"slide_{n}", view) for n, view in enumerate(presentation.slides, 1)]
        if (usual := of("map", MapView(), self.run.dataset.names[0])).run_maps is None:
            return [*slides, usual]
        return slides + [of(f"map_{x}", MapView(), x) for x in usual.run_maps.prediction.names]

    def save(self, own: Map, file: Path | BinaryIO, dpi: int) -> None:
        """Write a map without its words, which go beside it."""
        assert own.run_maps is not None
        self.warnings += save_view(own.run_maps, own.view, file, words=False, dpi=dpi)

    @cached_property
    def charts(self) -> dict[str, Chart]:
        run, state, found = self.run, self.state, {}
        for kind, curves in self._curves.items():
            found[kind] = partial(charts.covariance_chart, *curves, kind.capitalize(), run.dataset)
        if run.dataset.spec.steps:
            found["correlation_in_time"] = partial(charts.time_chart, run.correlation_in_time())
        if len(effects := self.tables["effects"]):
            found["effects"] = partial(charts.effects_chart, effects, run.dataset)
        sampled = [row for row in state.summary["parameters"] if row["name"] in state.trace]
        slowest = [row["name"] for row in sorted(sampled, key=lambda x: x["ess_bulk"] or 0)[:2]]
        if traced := [name for name in ("log_posterior", *slowest) if name in state.trace]:
            found["traces"] = partial(charts.trace_chart, state.trace, traced)
        captions = _CAPTIONS | {
            kind: " ".join([_CAPTIONS[kind], *doubts_on_curves(run)]) for kind in self._curves
        }
        named = {name: Chart(captions[name], draw) for name, draw in found.items()}
        if validation := run.validation:
            colours = variable_colours(run.dataset.names)
            for name, finding in validation.findings().items():
                draw = partial(charts.validation_chart, validation, name, colours[name])
                named[f"validation_{name}"] = Chart(f"{finding} {_DIAGONALS}", draw)
        return named

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        run, summary = self.run, self.state.summary
        parameters = pd.DataFrame(summary["parameters"]).dropna(axis=1, how="all")
        first = ["name", "median", "q025", "q975", "units"]
        found = {
            "data": pd.DataFrame(self._layers()),
            "covariance": pd.DataFrame(summary["covariance"]),
            "parameters": parameters[[*first, *parameters.columns.drop(first)]],
            "leave_one_out": run.leave_one_out(),
            "effects": run.effects(),
        }
        for name, part in zip(("fitted", "empirical"), self._curves["variogram"], strict=True):
            found[f"variogram_{name}"] = _by_pair(part)
        if validation := run.validation:
            found |= {"validation": validation.scores(), "held_out": validation.points}
        return found

    @cached_property
    def _curves(self) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
        run, distances = self.run, [self._reach * (i / 120) ** 1.5 for i in range(121)]
        return {
            kind: (run.covariance(distances, kind=kind), run.empirical(self._reach, kind=kind))
            for kind in ("variogram", "covariance")
        }

    def _layers(self) -> Iterator[dict[str, object]]:
        used = self.run.dataset.covariates_in_use
        roles = [(x, "outcome") for x in self.run.outcomes]
        roles += [(x, "covariate" if x.name in used else "not used") for x in self.run.covariates]
        for layer, role in roles:
            file = Path(layer.source.path).name if layer.source else ""
            about: dict[str, object] = {
                "kind": layer.kind,
                "values": layer.count,
                "units": layer.units,
            }
            yield {"layer": layer.name, "role": role, "file": file, **about}


def _by_pair(curves: xr.Dataset) -> pd.DataFrame:
    """Return curves as rows, with each pair of variables once."""
    table = curves.to_dataframe().reset_index().drop(columns="bin", errors="ignore").dropna()
    order = {name: i for i, name in enumerate(curves["first"].to_numpy())}
    table = table[table["first"].map(order) <= table["second"].map(order)]
    first = ["first", "second", "distance"]
    return table[[*first, *table.columns.drop(first)]]
