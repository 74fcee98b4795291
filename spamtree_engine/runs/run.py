"""The handle on a fit, finished or not."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine import markup
from spamtree_engine._version import __version__
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.io import objects
from spamtree_engine.parallel import site_at
from spamtree_engine.runs.process.job import Job
from spamtree_engine.runs.process.recorder import Progress
from spamtree_engine.tree.design import TreeDesign

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from spamtree_engine.diagnostics.curves import Kind
    from spamtree_engine.prediction.predictor import Predictor
    from spamtree_engine.prediction.targets import Areas, Points, Template
    from spamtree_engine.runs.approximation import Approximation
    from spamtree_engine.validation.holdout import HoldOut
    from spamtree_engine.validation.result import Validation

Thresholds = Mapping[str, ArrayLike] | None
OnProgress = Callable[[float], None] | None


class Run(Job):
    """A folder that holds a fit and all that it needs. `Run(folder)` opens one.

    Any number of processes may open a run while one of them fills it.

    scheduler: the address of a Dask cluster. While it is set, fitting, `predict`, `grid`, `export`
        and `validate` work there, with the same results.
    """

    def summary(self) -> dict[str, Any]:
        """The state of the run and each parameter's posterior, as plain values."""
        record = self._state()
        summary = {
            "status": record.status,
            "method": self.project.inference.method,
            "observations": record.observations,
            "seconds": round(record.seconds, 2),
            "error": record.error,
            "model": record.model,
            "tree": record.tree,
            "notes": record.notes,
        }
        if self.has_results:
            return summary | self._posterior().summary()
        return summary | {
            "max_rhat": None,
            "min_ess_bulk": None,
            "converged": None,
            "parameters": [],
        }

    @property
    def draws(self) -> "xr.Dataset":
        """The parameters in the user's units, by chain and draw, as ArviZ takes them."""
        posterior = self._posterior()
        draws = _labelled(posterior.names, posterior.draws, "draw", range(posterior.draws.shape[1]))
        for name, units in zip(posterior.names, posterior.units, strict=True):
            draws[name].attrs["units"] = units
        return draws.assign_attrs(
            inference_library="spamtree_engine", inference_library_version=__version__
        )

    def trace(self) -> "xr.Dataset":
        """The path of the optimiser so far or, once they have begun, of the chains, thinned."""
        names, steps, values = self._store.read_trace()
        return _labelled(names, values, "step", steps)

    def predict(
        self,
        points: "Points",
        *,
        crs: str | None = None,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        noise: bool = True,
        on_progress: OnProgress = None,
    ) -> "xr.Dataset":
        """NAME_mean, _sd, _q025, _q500 and _q975 of a new observation at each point, in order.

        points: a table with coordinates, or a raster for its valid cells; a file or an object.
        crs: of points that state none; by default that of the fitted data, if they share one.
        quantiles: further probabilities; 0.9 adds NAME_q900.
        above: thresholds; {"rain": 30} adds rain_above_30, the probability of exceeding it.
        noise: if false, describe the smooth field instead.
        """
        from spamtree_engine.prediction import results, statistics

        predictor, places = self._predictor(), self._points(points, crs)
        wanted = statistics.requested(predictor.names, quantiles, above)
        with self._spread(predictor) as spread:
            prediction = spread.predict(places, wanted, noise=noise, on_progress=on_progress)
        return _indexed_like(points, results.at_points(self.dataset.outcomes, prediction, places))

    def grid(
        self,
        grid: "Template | None" = None,
        *,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        noise: bool = True,
        on_progress: OnProgress = None,
    ) -> "xr.Dataset":
        """The same as maps: by default on the grid of the finest raster, or around the points.

        grid: a `Grid`, or a raster to take it from, as a file or an xarray object.
        """
        from spamtree_engine.io.templates import on_axes_of
        from spamtree_engine.prediction import results, statistics, targets

        predictor, cells = self._predictor(), self._grid(grid)
        wanted = statistics.requested(predictor.names, quantiles, above)
        places = targets.checked_cells(cells, self.outcomes, self.dataset)
        with self._spread(predictor) as spread:
            prediction = spread.predict(places, wanted, noise=noise, on_progress=on_progress)
        maps = results.on_grid(self.dataset.outcomes, prediction, cells)
        return on_axes_of(grid, maps) if objects.is_labelled(grid) else maps

    def export(
        self,
        path: str | os.PathLike[str],
        grid: "Template | None" = None,
        *,
        cell_size: float | None = None,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        noise: bool = True,
        on_progress: OnProgress = None,
    ) -> list[str]:
        """Write the maps of `grid` as .tif, .nc, .zarr or .csv, and return the notes on them.

        They are written tile by tile, so they need not fit in memory.

        cell_size: for cells of another size over the same area, in the unit of the grid.
        """
        from spamtree_engine.io import check_destination, write_maps
        from spamtree_engine.prediction import statistics, tiling

        path, predictor = check_destination(path), self._predictor()
        cells = self._grid(grid, cell_size)
        wanted = statistics.requested(predictor.names, quantiles, above)
        options: dict[str, Any] = {"noise": noise, "on_progress": on_progress}
        options["whole_rows"] = path.suffix.lower() == ".csv"
        with self._spread(predictor) as spread:
            write_maps(maps := tiling.tiled(spread, cells, self.outcomes, wanted, **options), path)
        return maps.about().get("notes", "").splitlines()

    def sample(
        self,
        count: int,
        at: "Points | Grid | None" = None,
        *,
        crs: str | None = None,
        noise: bool = True,
        seed: int = 0,
        on_progress: OnProgress = None,
    ) -> "xr.Dataset":
        """Joint posterior draws of every outcome, by `draw`: as maps, or at points."""
        from spamtree_engine.prediction import draws, results, targets

        predictor, at = self._predictor(), self._default_grid() if at is None else at
        if isinstance(at, Grid):
            grid, places = at, targets.checked_cells(at, self.outcomes, self.dataset)
        else:
            grid, places = None, self._points(at, crs)
        drawn = draws.sample(
            predictor, places, count, noise=noise, seed=seed, on_progress=on_progress
        )
        return _indexed_like(
            at, results.draws(self.dataset.outcomes, drawn, places, grid, noise=noise)
        )

    def areas(
        self,
        polygons: "Areas",
        *,
        crs: str | None = None,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        draws: int = 1000,
        seed: int = 0,
        on_progress: OnProgress = None,
    ) -> "xr.Dataset":
        """The statistics of `predict` for each outcome's mean over each polygon.

        polygons: a file, a GeoDataFrame or a GeoSeries.

        NAME_covered is the share of a polygon that could be predicted, and is averaged over.
        """
        from spamtree_engine.prediction import areas, results, statistics, support, targets

        predictor = self._predictor()
        wanted = statistics.requested(self.dataset.names, quantiles, above)
        found = targets.read_areas(polygons, crs, self.outcomes, self.dataset)
        least = areas.points_per_polygon(len(found.shapes))
        points = support.support(found.shapes, found.crs, self._default_grid(), least)
        means = areas.area_means(predictor, points, wanted, draws, seed, on_progress)
        return results.by_polygon(self.dataset.outcomes, means, found.columns)

    def covariance(
        self, distances: ArrayLike | None = None, *, kind: "Kind" = "covariance"
    ) -> "xr.Dataset":
        """The fitted curves C_ij(h): their mean and 95% band, by distance in km.

        kind: or "correlation", or "variogram".
        """
        from spamtree_engine.diagnostics.curves import covariance_curves

        return covariance_curves(self.dataset, self._posterior(), distances, kind)

    def empirical(self, reach: float | None = None, *, kind: "Kind" = "covariance") -> "xr.Dataset":
        """What the residuals show for those curves, in bins of distance up to `reach` km."""
        from spamtree_engine.diagnostics.empirical import empirical_covariance

        return empirical_covariance(self.dataset, self._posterior(), reach, kind)

    def dependence(self) -> "pd.DataFrame":
        """Correlations, ranges, latent distances and anisotropies, with 95% intervals."""
        from spamtree_engine.diagnostics.dependence import dependence

        return dependence(self.dataset, self._posterior())

    def validate(
        self,
        hold_out: "HoldOut | None" = None,
        *,
        refit: bool = True,
        compare: bool = False,
        against: Iterable["Run | str | os.PathLike[str]"] = (),
        on_progress: Callable[[Progress], None] | None = None,
    ) -> "Validation":
        """Predict held-out observations and score the predictions. The result is kept.

        refit: estimate the parameters again without them; otherwise use this run's.
        compare: also score each variable alone, and the covariates alone.
        against: other runs to score on the same hold-out.
        """
        from spamtree_engine.runs.process import validating
        from spamtree_engine.validation.holdout import HoldOut

        others = [against] if isinstance(against, Run | str | os.PathLike) else against
        runs = [self, *(other if isinstance(other, Run) else Run(other) for other in others)]
        found = validating.validate(
            runs, hold_out or HoldOut(), on_progress, refit=refit, compare=compare
        )
        return validating.keep(found, self._store.validation)

    @property
    def validation(self) -> "Validation | None":
        """The latest, if there has been one."""
        if not self._store.validation.exists():
            return None
        from spamtree_engine.runs.process import validating

        return validating.read(self._store.validation)

    def approximation(self, tree: TreeDesign | None = None) -> "Approximation":
        """This run's tree, or any other design, judged under the fitted covariance."""
        from spamtree_engine.diagnostics.induced import InducedProcess
        from spamtree_engine.runs.approximation import Approximation
        from spamtree_engine.tree.build import build_tree

        table = self._posterior().central_table(self.dataset)
        built = build_tree(self.dataset, tree or self.project.tree)
        return Approximation(InducedProcess(built, table), self.outcomes)

    def _repr_html_(self) -> str:
        import pandas as pd

        summary = self.summary()
        facts = {
            "Folder": self.folder,
            "Outcomes": ", ".join(dict.fromkeys(layer.name for layer in self.outcomes)),
            "Covariates": ", ".join(dict.fromkeys(layer.name for layer in self.covariates)),
            "Observations": f"{summary['observations']:,}",
            "Method": summary["method"],
            "Converged": {True: "yes", False: "no"}.get(summary["converged"]),
            "Error": summary["error"],
        }
        columns = ["name", "units", "mean", "sd", "q025", "q975"]
        parameters = pd.DataFrame(summary["parameters"], columns=columns)
        return markup.card(f"Run: {summary['status']}", facts, parameters, summary["notes"])

    def _predictor(self) -> "Predictor":
        from spamtree_engine.prediction.predictor import Predictor

        posterior, project = self._posterior(), self.project
        return Predictor(self.dataset, project.tree, posterior, project.inference.threads)

    @contextmanager
    def _spread(self, predictor: "Predictor") -> Iterator["Predictor"]:
        with site_at(self.scheduler) as site:
            yield replace(predictor, site=site)

    def _points(self, points: "Points", crs: str | None) -> Places:
        from spamtree_engine.prediction import targets

        places, label = targets.read_points(points, crs, self.outcomes, self.dataset.frame)
        targets.check_columns(places, label, self.dataset)
        return places

    def _grid(self, template: "Template | None", cell_size: float | None = None) -> Grid:
        from spamtree_engine.prediction import targets, tiling

        grid = self._default_grid() if template is None else targets.read_grid(template)
        return grid if cell_size is None else tiling.resized(grid, cell_size)

    def _default_grid(self) -> Grid:
        from spamtree_engine.prediction.targets import default_grid

        return default_grid(self.outcomes + self.covariates, self.dataset.frame)


def _indexed_like(points: object, result: "xr.Dataset") -> "xr.Dataset":
    """With a frame's index along `point`, so that pandas joins the result to the right rows."""
    if objects.is_tabular(points) and points.index.nlevels == 1:
        return result.assign_coords(point=points.index.to_numpy())
    return result


def _labelled(names: list[str], values: np.ndarray, dim: str, index: Any) -> "xr.Dataset":
    import xarray as xr

    variables = {name: (("chain", dim), values[..., i]) for i, name in enumerate(names)}
    return xr.Dataset(variables, {"chain": range(len(values)), dim: index})
