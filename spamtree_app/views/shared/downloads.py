"""Buttons that take a run's results away."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import panel as pn

from spamtree_app.plots.map_view import MapView
from spamtree_app.publishing import recipe
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.map_step import MapStep
from spamtree_app.views.shared.notices import Notices
from spamtree_app.views.shared.transfer import Downloader
from spamtree_engine.frontend import map_grid, write_draws, write_maps, write_table, write_text

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

# Writes a view of some maps to a path, and adds any warnings to a list.
Writer = Callable[["RunMaps", MapView, Path, list[str]], object]


class Downloads:
    """Makes rows of buttons that download what a step shows. Each row shows its own messages."""

    def __init__(self, step: MapStep) -> None:
        self._step = step

    def maps(self) -> pn.Column:
        def write(run_maps: "RunMaps", view: MapView, path: Path, _: list[str]) -> None:
            write_maps(run_maps.maps(view), path)

        suffixes = {"GeoTIFF": "tif", "NetCDF": "nc", "CSV": "csv"}
        return self._row({kind: f"maps{{noise}}.{end}" for kind, end in suffixes.items()}, write)

    def over_time(self) -> pn.Column:
        """Make the buttons that only a fit over time has."""

        def write(run_maps: "RunMaps", view: MapView, path: Path, warnings: list[str]) -> None:
            from spamtree_app.publishing.animation import save_animation

            if path.suffix == ".gif":
                warnings += save_animation(run_maps, view, path)
            elif path.suffix == ".csv":
                write_table(run_maps.model.fill(), path)
            else:
                usual, mask = (
                    run_maps.prediction,
                    run_maps.region.kept(land=run_maps.hides_sea(view)),
                )
                run_maps.model.export(path, map_grid(usual.maps), mask=mask, **usual.request(view))

        files = {"Every date (NetCDF)": "dates{noise}.nc", "Animation (GIF)": "dates{noise}.gif"}
        gaps = self._row({"Stations, with gaps filled (CSV)": "stations_filled.csv"}, write)
        rows = parts.column(
            *(self._row({label: name}, write) for label, name in files.items()), gaps
        )

        def follow(run_maps: "RunMaps") -> None:
            layers = run_maps.run.outcomes if run_maps.labels else []
            rows.visible, gaps.visible = bool(layers), any(x.kind == "points" for x in layers)

        rows.visible = False
        self._step.on_opened.append(follow)
        return rows

    def figures(self) -> pn.Column:
        def write(run_maps: "RunMaps", view: MapView, path: Path, warnings: list[str]) -> None:
            from spamtree_app.publishing.figures import save_view

            warnings += save_view(run_maps, view, path, dark=self._step.studio.status.dark)

        return self._row({x.upper(): f"map{{noise}}.{x}" for x in ("png", "svg", "pdf")}, write)

    def report(self) -> pn.Column:
        def write(run_maps: "RunMaps", _: MapView, path: Path, warnings: list[str]) -> None:
            from spamtree_app.publishing.contents import Contents
            from spamtree_app.publishing.folder import write_archive
            from spamtree_app.publishing.report import report

            if path.suffix == ".zip":
                write_archive(Contents(run_maps.run, run_maps, warnings=warnings), path)
            else:
                write_text(report(run_maps.run, run_maps, on_warning=warnings.append), path)

        files = {"Report (HTML)": "report.html", "Figures, tables and Methods (ZIP)": "paper.zip"}
        return parts.column(*(self._row({label: name}, write) for label, name in files.items()))

    def draws(self) -> pn.Column:
        def write(run_maps: "RunMaps", _: MapView, path: Path, __: list[str]) -> None:
            write_draws(run_maps.run.draws, path)

        return self._row({"Draws for ArviZ": "draws.nc"}, write)

    def project(self) -> pn.Column:
        def write(run_maps: "RunMaps", _: MapView, path: Path, __: list[str]) -> None:
            write_text(recipe.project(run_maps.run), path)

        return parts.column(
            self._row({"This run's project file": "project.toml"}, write),
            parts.hint("With that file, the shell repeats the analysis:"),
            parts.markup(parts.tag("pre", recipe.SHELL)),
            parts.hint("So does Python:"),
            parts.markup(parts.tag("pre", recipe.PYTHON)),
        )

    def _row(self, files: dict[str, str], write: Writer) -> pn.Column:
        """Make a button for each file. In its name, {noise} says if the noise is left out."""
        step = self._step
        feedback, notices = Feedback(step.studio.status), Notices()
        sender = Downloader(feedback)
        sender.styles = {"position": "absolute"}  # so that it adds no gap

        async def send(name: str, _: Any) -> None:
            view, results = step.view.replace(), step.studio.results
            name = name.format(noise="" if view.noise else "_without_noise")
            warnings: list[str] = []
            if results.report is None:
                return
            run_maps = None
            with feedback.reporting():  # those on the page may still be of the view before
                region = results.presentation.region_of(view)
                run_maps = await results.run_maps(results.report.run, region)
            if run_maps:
                await sender.send(name, lambda path: write(run_maps, view, path, warnings))
            notices.say(warnings)

        step.view.param.watch(lambda *_: notices.say(), step.view.names())
        buttons = (parts.button(label, partial(send, name)) for label, name in files.items())
        return parts.column(parts.row(*buttons), feedback, notices, sender, kind="stack downloads")
