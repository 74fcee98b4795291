"""A fitted model lives in memory, and answers all that can be asked of a fit.

What a method needs of xarray, pandas and the writers is imported when it is called, so that a
process which only fits or follows a run starts quickly.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine import loading, parallel
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.diagnostics.summary import summarised, summary_card
from spamtree_engine.errors import InputError, PredictionWarning
from spamtree_engine.fitting import FractionMonitor, before_fitting, fit_dataset
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.io import objects
from spamtree_engine.model import description
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.progress import OnFraction, OnProgress, timed

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from spamtree_engine.diagnostics.approximation import Approximation
    from spamtree_engine.diagnostics.curves import Kind
    from spamtree_engine.diagnostics.findings import FinishedFit
    from spamtree_engine.network.design import NetworkDesign
    from spamtree_engine.prediction.cache import PredictionCache, Store
    from spamtree_engine.prediction.mask import Mask, MaskLike
    from spamtree_engine.prediction.predictor import Predictor
    from spamtree_engine.prediction.targets import Areas, Points, Template
    from spamtree_engine.spacetime.predictor import DatedPredictor
    from spamtree_engine.spacetime.spans import Span
    from spamtree_engine.spacetime.step_models import StepModels

Thresholds = Mapping[str, ArrayLike] | None
Selection = Mapping[str, str] | None


@dataclass(eq=False, repr=False)
class FittedModel:
    """A fitted model holds a spec, its data and the draws of its parameters. `fit` makes one.

    outcomes, covariates: the layers as they were read, with gaps for what the model leaves out.
    notes: on what was assumed, converted or left out, and the warnings of the checks on the fit.
    scheduler: the address of a Dask cluster. While it is set, `predict`, `grid`, `export` and a
        validation work there, with the same results.
    suspects: the observations that those checks name.
    scores: from leaving out one observation at a time, if the fit has kept them.
    store: where its run keeps what predictions have worked out.
    """

    dataset: Dataset
    posterior: Posterior
    inference: Inference
    outcomes: Sequence[Layer]
    covariates: Sequence[Layer]
    notes: Sequence[str] = ()
    scheduler: str | None = None
    suspects: Sequence[Suspect] = ()
    scores: Sequence[dict[str, Any]] = ()
    store: "Store | None" = None

    @classmethod
    def fit(
        cls,
        outcomes: "loading.Inputs",
        covariates: "loading.Inputs" = (),
        *,
        tree: TreeDesign | None = None,
        model: Model | None = None,
        inference: Inference | None = None,
        over: str | None = None,
        step: str | None = None,
        scheduler: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> Self:
        """Fit the outcomes jointly, in this process, and write nothing to disk.

        Outcomes and covariates are layers, or anything that `load` takes.

        over, step: the axis whose steps are modelled together, and longer steps; as in a `Source`.
        """
        from spamtree_engine.diagnostics.findings import FinishedFit
        from spamtree_engine.diagnostics.review import review

        parallel.check(scheduler)
        inference = (inference or Inference()).replace()
        layers = loading.roles(outcomes, covariates, over, step)
        dataset, mapped, explaining, notes = before_fitting(
            *layers, model or Model(), tree or TreeDesign(), inference
        )
        loading.warn(notes)
        with parallel.site_at(scheduler) as site:
            monitor = FractionMonitor(timed(on_progress))
            built, posterior = fit_dataset(dataset, inference, monitor, site)
            finished = FinishedFit.of(built, posterior, mapped, site, inference.threads)
            checks = review(finished)
        loading.warn(checks.notes)
        notes = [*checks.notes, *notes]
        fit = dataset, posterior, inference, mapped, explaining
        return cls(*fit, notes, scheduler, checks.suspects, checks.scores)

    def summary(self) -> dict[str, Any]:
        """Return what was fitted and each parameter's posterior, as plain values."""
        return {
            "method": self.inference.method,
            "observations": len(self.dataset.y),
            "model": description.describe_model(self.dataset.spec),
            "tree": description.describe_tree(self.dataset.spec),
            "notes": list(self.notes),
            "suspects": list(self.suspects),
            **summarised(self.dataset.spec, self.posterior),
            "leave_one_out": list(self.scores),
        }

    @property
    def draws(self) -> "xr.Dataset":
        """Return the parameters in the user's units, by chain and draw, as ArviZ takes them."""
        from spamtree_engine.prediction import results

        return results.parameter_draws(self.posterior)

    def predict(
        self,
        points: "Points",
        *,
        crs: str | None = None,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        noise: bool = True,
        extrapolation: bool = False,
        select: Selection = None,
        combine: str | None = None,
        keep_columns: bool = False,
        on_progress: OnFraction | None = None,
    ) -> "xr.Dataset":
        """Predict a new observation at each point: NAME_mean, _sd, _q025, _q500 and _q975.

        points: a table with coordinates, or a raster for its valid cells; a file or an object.
        crs: of points that state none; by default that of the fitted data, if they share one.
        quantiles: further probabilities; 0.9 adds NAME_q900.
        above: thresholds; {"rain": 30} adds rain_above_30, the probability of exceeding it.
        noise: if false, describe the smooth field instead; for counts and for amounts with zeros,
            the expected value.
        extrapolation: adds NAME_extrapolation, which is 1 outside the region of the observations,
            2 where a covariate is beyond its range at them, 3 for both, and otherwise 0.
        select: for a fit over time, a step or a span, as in {"time": "2020-07..2020-08"}. Without
            it, a point is predicted at its own date if it has one, and else at every step.
        combine: "sum" for the total over the span, in place of its mean.
        keep_columns: append the table's other columns, such as the stations' names, as text.
        """
        from spamtree_engine.prediction import results, statistics

        places, span = self._points(points, crs), self._span(select, combine)
        if span and places.times is not None:
            raise InputError(
                "These points have dates of their own, so no step or span can be selected. Leave"
                " out the selection, or their column of dates."
            )
        steps = None if span or places.times is not None else self.dataset.spec.steps
        with self._predictor(self.scheduler, span, places.times) as predictor:
            wanted = statistics.requested(predictor.quantities, quantiles, above, extrapolation)
            every = places.at_each(steps.times) if steps else places
            prediction = predictor.predict(every, wanted, noise=noise, on_progress=on_progress)
        prediction.notes.extend([*self._on_times(places.times), *(span.notes() if span else ())])
        loading.warn(prediction.notes, PredictionWarning)
        found = results.at_points(self.dataset, prediction, places, steps)
        found = results.with_written(found, places) if keep_columns else found
        return _indexed_like(points, found.assign_attrs(_period(span)))

    def grid(
        self,
        grid: "Template | None" = None,
        *,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        noise: bool = True,
        extrapolation: bool = False,
        select: Selection = None,
        combine: str | None = None,
        mask: "MaskLike" = None,
        on_progress: OnFraction | None = None,
    ) -> "xr.Dataset":
        """Predict the same as maps: by default on the finest raster's grid, or around the points.

        grid: a `Grid`, or a raster to take it from, as a file or an xarray object.
        mask: "land", or polygons as `areas` takes them. The cells outside stay empty.
        """
        from spamtree_engine.io.templates import on_axes_of
        from spamtree_engine.prediction import results, statistics, targets, tiling

        cells, span = self.cells(grid), self._span(select, combine)
        places = targets.checked_cells(cells, self.outcomes, self.dataset)
        options: dict[str, Any] = {"noise": noise, "on_progress": on_progress}
        with self._predictor(self.scheduler, span) as predictor:
            wanted = statistics.requested(predictor.quantities, quantiles, above, extrapolation)
            if mask is not None or (self.dataset.spec.steps and not span):
                options |= {"whole_rows": False, "mask": self._mask(mask), **self._over(span)}
                maps = tiling.tiled(predictor, cells, self.outcomes, wanted, **options).gathered()
            else:
                prediction = predictor.predict(places, wanted, whole="the map", **options)
                prediction.notes.extend(span.notes() if span else ())
                maps = results.on_grid(self.dataset, prediction, cells).assign_attrs(_period(span))
        loading.warn(maps.attrs.get("notes", "").splitlines(), PredictionWarning)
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
        extrapolation: bool = False,
        select: Selection = None,
        combine: str | None = None,
        mask: "MaskLike" = None,
        on_progress: OnFraction | None = None,
    ) -> list[str]:
        """Write the maps of `grid` as .tif, .nc, .zarr or .csv, and return the notes on them.

        They are written tile by tile, so they need not fit in memory.

        cell_size: for cells of another size over the same area, in the unit of the grid.
        """
        from spamtree_engine.io import check_destination, write_maps
        from spamtree_engine.prediction import statistics, targets, tiling

        path, cells = check_destination(path), self.cells(grid, cell_size)
        options: dict[str, Any] = {"noise": noise, "on_progress": on_progress}
        options["whole_rows"], span = path.suffix.lower() == ".csv", self._span(select, combine)
        options |= {"mask": self._mask(mask), **self._over(span)}
        with self._predictor(self.scheduler, span) as predictor:
            wanted = statistics.requested(predictor.quantities, quantiles, above, extrapolation)
            maps = tiling.tiled(predictor, cells, self.outcomes, wanted, **options)
            write_maps(maps, path)
        notes = maps.about().get("notes", "").splitlines() + (span.notes() if span else [])
        notes += targets.on_coarse_rasters(self.outcomes, cells, self.dataset)
        loading.warn(notes, PredictionWarning)
        return notes

    def sample(
        self,
        count: int,
        at: "Points | Grid | None" = None,
        *,
        crs: str | None = None,
        noise: bool = True,
        seed: int = 0,
        select: Selection = None,
        mask: "MaskLike" = None,
        keep_columns: bool = False,
        on_progress: OnFraction | None = None,
    ) -> "xr.Dataset":
        """Draw every outcome jointly, by `draw`: as maps, or at points. Over time, at one step."""
        from spamtree_engine.io.maps import masked
        from spamtree_engine.prediction import draws, extrapolation, results, targets

        at = self.cells() if at is None else at
        if isinstance(at, Grid):
            grid, places = at, targets.checked_cells(at, self.outcomes, self.dataset)
        else:
            grid, places = None, self._points(at, crs)
        when = self._at_one_step(places, self._span(select, None))
        with self._predictor(others=when.times) as predictor:
            drawn = draws.sample(
                predictor, when, count, noise=noise, seed=seed, on_progress=on_progress
            )
        whole = "the map" if grid else "the set of points"
        notes = extrapolation.warnings(extrapolation.count(self.dataset, places), whole)
        loading.warn(notes, PredictionWarning)
        found = results.draws(self.dataset.outcomes, drawn, places, grid, notes, noise=noise)
        if grid and (kept := self._mask(mask)):
            found = masked(found, kept.keeps(grid))
        return _indexed_like(at, results.with_written(found, places) if keep_columns else found)

    def areas(
        self,
        polygons: "Areas",
        *,
        crs: str | None = None,
        quantiles: ArrayLike = (),
        above: Thresholds = None,
        draws: int = 1000,
        seed: int = 0,
        select: Selection = None,
        combine: str | None = None,
        on_progress: OnFraction | None = None,
    ) -> "xr.Dataset":
        """Return the statistics of `predict` for each outcome's mean over each polygon.

        polygons: a file, a GeoDataFrame or a GeoSeries.

        NAME_covered is the share of a polygon that could be predicted, and is averaged over.
        NAME_total_… is the mean times that area, and NAME_area_above_T_… the area in which the
        expected value is above a threshold; for a span of steps that is left out.
        """
        from spamtree_engine.prediction import areas, results, statistics, support, targets, totals
        from spamtree_engine.spacetime.predictor import DatedPredictor, SpanPredictor

        wanted = statistics.requested(self.dataset.names, quantiles, above)
        found = targets.read_areas(polygons, crs, self.outcomes, self.dataset)
        least = areas.points_per_polygon(len(found.shapes))
        points = support.support(found.shapes, found.crs, self.cells(), least)
        span, steps = self._span(select, combine), self.dataset.spec.steps
        drawing = wanted, draws, seed, on_progress
        with self._predictor(span=span) as predictor:
            if isinstance(predictor, SpanPredictor):
                means = [predictor.area_mean(points, *drawing)]
                means[0].notes.extend(predictor.span.notes())
            elif isinstance(predictor, DatedPredictor):
                means = list(predictor.area_means(points, predictor.steps.times, *drawing))
            else:
                means = [areas.area_means(predictor, points, *drawing)]
        loading.warn(means[0].notes, PredictionWarning)
        sizes = totals.polygon_areas(found.shapes, found.crs)
        each = [results.by_polygon(self.dataset, own, sizes, found.columns) for own in means]
        if steps and not span:
            return results.over_steps(each, steps)
        return each[0].assign_attrs(_period(span))

    def fill(self, *, on_progress: OnFraction | None = None) -> "pd.DataFrame":
        """Return the record of each station of a fit over time, with its gaps filled.

        The columns are variable, x, y, time, value and filled; and where that is true, the value is
        a predicted mean, with its sd, q025, q500 and q975.
        """
        from spamtree_engine.spacetime.stations import filled

        self._check_dated("gaps in time")
        with self._predictor(self.scheduler) as predictor:
            return filled(cast("DatedPredictor", predictor), self.outcomes, on_progress)

    def residuals(self) -> "pd.DataFrame":
        """Return each observation beside its prediction from all the others, and if it is suspect.

        The columns are variable, file, line, row, column, x, y, value, predicted (the median),
        standardised and suspect. The residual is standardised on the transformed scale; that of a
        count, a zero or a censored value is a randomised quantile residual.
        """
        from spamtree_engine.diagnostics.suspects import residual_table

        with parallel.site_at(self.scheduler) as site:
            return residual_table(self._finished(site))

    def leave_one_out(self) -> "pd.DataFrame":
        """Score the prediction of each observation from all the others, to compare models.

        The columns are variable, count, rmse, r2, coverage and log_score, of which less is better.
        """
        import pandas as pd

        from spamtree_engine.diagnostics.scores import leave_one_out_scores

        if self.scores:
            return pd.DataFrame(self.scores)
        with parallel.site_at(self.scheduler) as site:
            return pd.DataFrame(leave_one_out_scores(self._finished(site)))

    def suggest(
        self,
        count: int,
        *,
        variable: str | None = None,
        within: "Areas | None" = None,
        grid: "Template | None" = None,
        mask: "MaskLike" = None,
    ) -> "NetworkDesign":
        """Choose the places for new stations that together most reduce a map's mean variance.

        variable: which they measure; by default the sparsest of those that have stations.
        within: polygons in which they must lie.
        grid, mask: the map whose variance counts, as in `grid`. They lie in its cells.
        """
        from spamtree_engine.network.design import design_network

        with self._predictor() as predictor:
            layers, masks = (
                (self.outcomes, self.cells(grid)),
                (self._mask(mask), self._mask(within)),
            )
            return design_network(predictor, *layers, count, variable, *masks)

    def covariance(
        self, distances: ArrayLike | None = None, *, kind: "Kind" = "covariance"
    ) -> "xr.Dataset":
        """Return the fitted curves C_ij(h): their mean and 95% band, by distance in km.

        kind: or "correlation", or "variogram".
        """
        from spamtree_engine.diagnostics.curves import covariance_curves

        return covariance_curves(self.dataset, self.posterior, distances, kind)

    def empirical(self, reach: float | None = None, *, kind: "Kind" = "covariance") -> "xr.Dataset":
        """Return what the residuals show for those curves, in bins of distance up to `reach` km."""
        from spamtree_engine.diagnostics.empirical import empirical_covariance

        return empirical_covariance(self.dataset, self.posterior, reach, kind)

    def correlation_in_time(self) -> "xr.Dataset":
        """Return the correlation between two steps at one place, for a fit over time.

        It has the mean and the 95% band by `lag`, and what the residuals show by `bin`.
        """
        from spamtree_engine.diagnostics.in_time import correlation_in_time

        self._check_dated("correlation in time")
        return correlation_in_time(self.dataset, self.posterior)

    def dependence(self) -> "pd.DataFrame":
        """Return nuggets, sills, ranges, correlations and anisotropies, with 95% intervals."""
        import pandas as pd

        from spamtree_engine.diagnostics.dependence import dependence

        return pd.DataFrame(dependence(self.dataset.spec, self.posterior))

    def effects(self) -> "pd.DataFrame":
        """Return how each outcome follows each continuous covariate, with a 95% band.

        The columns are variable, covariate, value, mean, q025, q975 and units. An effect is on the
        outcome's transformed scale, and its mean over the observations is zero.
        """
        from spamtree_engine.diagnostics.effects import effects

        return effects(self.dataset, self.posterior)

    def approximation(self, tree: TreeDesign | None = None) -> "Approximation":
        """Compare this model's tree, or any other, with the full process that was fitted."""
        from spamtree_engine.diagnostics.approximation import Approximation
        from spamtree_engine.diagnostics.induced import InducedProcess
        from spamtree_engine.tree.build import build_tree

        table = self.posterior.central_table(self.dataset)
        process = InducedProcess(build_tree(self.dataset, tree), table)
        return Approximation(process, self.outcomes)

    def cells(self, grid: "Template | None" = None, cell_size: float | None = None) -> Grid:
        """Return the `Grid` that `export` would map for these arguments."""
        from spamtree_engine.prediction import targets, tiling

        if grid is None:
            grid = targets.default_grid([*self.outcomes, *self.covariates], self.dataset.domain)
        cells = targets.read_grid(grid)
        return cells if cell_size is None else tiling.resized(cells, cell_size)

    def __repr__(self) -> str:
        names = ", ".join(self.dataset.names)
        return f"<FittedModel of {names}: {len(self.dataset.y):,} observations>"

    def _repr_html_(self) -> str:
        return summary_card("Fitted model", {}, self.dataset, self.summary())

    @contextmanager
    def _predictor(
        self,
        scheduler: str | None = None,
        span: "Span | None" = None,
        others: np.ndarray | None = None,
    ) -> Iterator["Predictor"]:
        """Yield a predictor: for a span if one is given. others: times beside the model's steps."""
        from spamtree_engine.prediction.predictor import Predictor
        from spamtree_engine.spacetime.predictor import DatedPredictor, SpanPredictor

        with parallel.site_at(scheduler) as site:
            fit = self.dataset, self.posterior, self.inference.threads, site
            if span:
                yield SpanPredictor(*fit, models=self._step_models, span=span)
            elif self.dataset.spec.steps:
                yield DatedPredictor(*fit, models=self._step_models.including(others))
            else:
                yield Predictor(*fit, self.cache)

    @cached_property
    def cache(self) -> "PredictionCache":
        from spamtree_engine.prediction.cache import PredictionCache, Store

        threads = self.inference.threads
        return PredictionCache(self.dataset, self.posterior, threads, self.store or Store())

    @cached_property
    def _step_models(self) -> "StepModels":
        from spamtree_engine.spacetime.step_models import StepModels

        return StepModels.of(self.dataset, self.posterior, self.inference.threads)

    def _span(self, select: Selection, combine: str | None) -> "Span | None":
        from spamtree_engine.spacetime.spans import Span

        named = (layer.source.over for layer in self.outcomes if layer.source and layer.source.over)
        return Span.of(self.dataset.spec.steps, select, combine, [*named])

    def _over(self, span: "Span | None") -> dict[str, Any]:
        """Return the arguments of `tiling.tiled` that say when its maps are of."""
        return {"period": _period(span)} if span else {"steps": self.dataset.spec.steps}

    def _check_dated(self, subject: str) -> None:
        if not self.dataset.spec.steps:
            raise InputError(f"This run is of one time, so it has no {subject}. Fit with --over.")

    def _at_one_step(self, places: Places, span: "Span | None") -> Places:
        """Return places at the one time that they or a selection give, if the fit has steps."""
        if not self.dataset.spec.steps:
            return places
        times = span.steps.times if span else places.times
        if times is None or len(np.unique(times)) != 1 or np.isnan(times).any():
            raise InputError(
                "Joint draws are of one step. Choose it, as with --select"
                f" time={self.dataset.steps.labels[0]}."
            )
        return places.at_time(times[0])

    def _on_times(self, times: np.ndarray | None) -> list[str]:
        """Say how many points are at times that are none of the model's steps."""
        if times is None:
            return []
        others = int(((self.dataset.steps.index(times) < 0) & ~np.isnan(times)).sum())
        text = (
            f"At {others:,} of {len(times):,} places, the time is none of the fitted"
            f" {self.dataset.steps.describe()}, so the prediction comes from other steps alone."
        )
        return [warning(text)] * bool(others)

    def _points(self, points: "Points", crs: str | None) -> Places:
        from spamtree_engine.prediction.targets import read_model_points

        return read_model_points(points, crs, self.outcomes, self.dataset)

    def _mask(self, given: "MaskLike") -> "Mask | None":
        if given is None:
            return None
        from spamtree_engine.prediction.mask import Mask

        return Mask.of(given, self.outcomes, self.dataset)

    def _finished(self, site: parallel.Site) -> "FinishedFit":
        from spamtree_engine.diagnostics.findings import FinishedFit
        from spamtree_engine.tree.build import build_tree

        fitted = self.dataset if self.dataset.spec.steps else build_tree(self.dataset)
        return FinishedFit.of(fitted, self.posterior, self.outcomes, site, self.inference.threads)


def _period(span: "Span | None") -> dict[str, str]:
    """Return the attribute that says which step or span a result is of."""
    return {"period": span.describe()} if span else {}


def _indexed_like(points: object, result: "xr.Dataset") -> "xr.Dataset":
    """Put a frame's index along `point`, so that pandas joins the result to the right rows."""
    if objects.is_tabular(points) and points.index.nlevels == 1:
        return result.assign_coords(point=points.index.to_numpy())
    return result
