"""Buttons that take a run's results away."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import panel as pn

from spamtree_app.publishing import recipe
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.map_step import MapStep
from spamtree_app.views.shared.transfer import Downloader
from spamtree_engine.frontend import write_draws, write_maps, write_text

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps


class Downloads:
    """Of what a step shows. Its `sender` must be in the page."""

    def __init__(self, step: MapStep) -> None:
        self._step = step
        self.feedback = Feedback(step.studio.status)
        self.sender = Downloader(self.feedback)

    def maps(self) -> pn.Row:
        files = {"GeoTIFF": "maps.tif", "NetCDF": "maps.nc", "CSV": "maps.csv"}
        return self._row(files, lambda run_maps, view, path: write_maps(run_maps.maps(view), path))

    def figures(self) -> pn.Row:
        def write(run_maps: "RunMaps", view: Any, path: Path) -> None:
            from spamtree_app.publishing.figures import save_view

            save_view(run_maps, view, path, dark=self._step.studio.status.dark)

        return self._row({kind.upper(): f"map.{kind}" for kind in ("png", "svg", "pdf")}, write)

    def report(self) -> pn.Row:
        def write(run_maps: "RunMaps", _: Any, path: Path) -> None:
            from spamtree_app.publishing.report import report

            write_text(report(run_maps.run, run_maps), path)

        return self._row({"Report (HTML)": "report.html"}, write)

    def draws(self) -> pn.Row:
        files = {"Draws for ArviZ": "draws.nc"}
        return self._row(files, lambda run_maps, _, path: write_draws(run_maps.run.draws, path))

    def project(self) -> pn.Column:
        files = {"This run's project file": "project.toml"}
        return parts.column(
            self._row(
                files, lambda run_maps, _, path: write_text(recipe.project(run_maps.run), path)
            ),
            parts.hint("With that file, the shell repeats the analysis:"),
            parts.markup(parts.tag("pre", recipe.SHELL)),
            parts.hint("So does Python:"),
            parts.markup(parts.tag("pre", recipe.PYTHON)),
        )

    def _row(
        self, files: dict[str, str], write: Callable[["RunMaps", Any, Path], object]
    ) -> pn.Row:
        async def send(name: str, _: Any) -> None:
            if run_maps := self._step.run_maps:
                await self.sender.send(name, partial(write, run_maps, self._step.view.replace()))

        return parts.row(*(parts.button(text, partial(send, name)) for text, name in files.items()))
