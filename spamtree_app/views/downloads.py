"""Buttons that take a run's results away."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import panel as pn

from spamtree_app.publishing import recipe
from spamtree_app.views import parts
from spamtree_app.views.atlas_step import AtlasStep
from spamtree_app.views.transfer import Downloader
from spamtree_engine.frontend import write_draws, write_maps, write_text

if TYPE_CHECKING:
    from spamtree_app.atlas import Atlas


class Downloads:
    """Of what a step shows. Its `sender` must be in the page."""

    def __init__(self, step: AtlasStep) -> None:
        self._step = step
        self.sender = Downloader(step.studio.status)

    def maps(self) -> pn.Row:
        files = {"GeoTIFF": "maps.tif", "NetCDF": "maps.nc", "CSV": "maps.csv"}
        return self._row(files, lambda atlas, view, path: write_maps(atlas.maps(view), path))

    def figures(self) -> pn.Row:
        def write(atlas: "Atlas", view: Any, path: Path) -> None:
            from spamtree_app.publishing.figures import save_view

            save_view(atlas, view, path, dark=self._step.studio.status.dark)

        return self._row({kind.upper(): f"map.{kind}" for kind in ("png", "svg", "pdf")}, write)

    def report(self) -> pn.Row:
        def write(atlas: "Atlas", _: Any, path: Path) -> None:
            from spamtree_app.publishing.report import report

            write_text(report(atlas.run, atlas), path)

        return self._row({"Report (HTML)": "report.html"}, write)

    def draws(self) -> pn.Row:
        files = {"Draws for ArviZ": "draws.nc"}
        return self._row(files, lambda atlas, _, path: write_draws(atlas.run.draws, path))

    def project(self) -> pn.Column:
        files = {"This run's project file": "project.toml"}
        return parts.column(
            self._row(files, lambda atlas, _, path: write_text(recipe.project(atlas.run), path)),
            parts.hint("With that file, the shell repeats the analysis:"),
            parts.markup(parts.tag("pre", recipe.SHELL)),
            parts.hint("So does Python:"),
            parts.markup(parts.tag("pre", recipe.PYTHON)),
        )

    def _row(self, files: dict[str, str], write: Callable[["Atlas", Any, Path], object]) -> pn.Row:
        async def send(name: str, _: Any) -> None:
            if atlas := self._step.atlas:
                await self.sender.send(name, partial(write, atlas, self._step.view.replace()))

        return parts.row(*(parts.button(text, partial(send, name)) for text, name in files.items()))
