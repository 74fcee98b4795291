"""The dashboard's plots, for a notebook or a script.

    from spamtree_app import notebook

    notebook.maps(run, "tmax_c")

Each is a HoloViews object: a notebook shows it, and `holoviews.save` writes it as a page. It needs
no server, so zooming enlarges a map without redrawing it.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import holoviews as hv
import numpy as np
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots import exploring, style
from spamtree_app.plots.curves import covariance_plot, effect_plot, scales
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.in_time import correlation_plot
from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.maps import map_plot
from spamtree_app.plots.picture import picture
from spamtree_app.plots.predictions import Prediction, belongs_on_land, per_unit
from spamtree_app.plots.scene import Scene, data_scene
from spamtree_app.plots.steps import opening_step
from spamtree_app.plots.tree import tree_scene
from spamtree_app.plots.validation import model_colours, validation_plots
from spamtree_app.publishing.destination import destination, is_page
from spamtree_engine.frontend import (
    Exploration,
    Kind,
    NetworkDesign,
    Region,
    Span,
    Validation,
    build_tree,
    check_destination,
    write_text,
)

__all__ = [
    "animation",
    "correlation_in_time",
    "covariance",
    "effects",
    "layers",
    "maps",
    "report",
    "stations",
    "tree",
    "validation",
    "values",
    "variograms",
]

Fitted: TypeAlias = st.Run | st.FittedModel

_WIDTH = 900  # pixels, of a whole layout
_LEGEND = 80  # pixels below a map's data, for its colour bar


def layers(*inputs: st.Layer | Iterable[st.Layer]) -> hv.Layout:
    """Draw a map of each variable among some layers, as they were observed."""
    given = [x for item in inputs for x in (item if isinstance(item, Iterable) else [item])]
    if not given or not all(isinstance(layer, st.Layer) for layer in given):
        raise st.InputError("Only layers can be drawn. Give what `load` returns.")
    if len({layer.crs is None for layer in given}) > 1:
        raise st.InputError("Some layers state no coordinate system. Give `load` their `crs`.")
    frame, scenes = Frame.around(given), []
    for name in dict.fromkeys(layer.name for layer in given):
        rasters, stations = (
            [layer for layer in given if (layer.name, layer.kind) == (name, kind)]
            for kind in ("raster", "points")
        )
        scenes.append(data_scene(frame, rasters, stations))
    return _map_layout(scenes)


def variograms(found: Exploration, *, by_direction: bool = False) -> hv.Layout:
    """Draw the variograms and cross-variograms that `explore` has found."""
    if not (panels := exploring.variogram_panels(_explored(found))):
        raise st.InputError("There are too few pairs of places to draw. Give a longer reach.")
    charts = [
        exploring.variogram_plot(x, by_direction=by_direction, legend=x is panels[0])
        for x in panels
    ]
    return _chart_layout(charts, min(len(charts), 3))


def values(found: Exploration) -> hv.Layout:
    """Draw each variable's histogram, and its values against each covariate."""
    charts = [exploring.values_plot(x) for x in exploring.value_panels(_explored(found))]
    return _chart_layout(charts, min(len(charts), 3))


def maps(
    run: Fitted,
    variable: str | None = None,
    *,
    predicted: xr.Dataset | None = None,
    time: str | None = None,
) -> hv.Layout:
    """Draw the predicted mean of a variable, by default the first, beside its standard deviation.

    predicted: what `run.grid` has returned, to spare predicting it again.
    time: for a fit over time, a step or a span as in "2020-06..2020-08"; by default a typical step.
    """
    name = _chosen(variable, list(_checked(run).dataset.names))
    observed, time = per_unit(run.outcomes, run.dataset.model), time or opening_step(run.dataset)
    select = {"time": time} if time else None
    if span := Span.of(run.dataset.spec.steps, select, None):
        observed = [layer.during(span.steps) for layer in observed]
    predicted = run.grid(select=select) if predicted is None else predicted
    if isinstance(predicted, xr.Dataset) and "time" in predicted.dims:
        raise st.InputError("`predicted` has every step. Give one, as `predicted.isel(time=0)` is.")
    if not (isinstance(predicted, xr.Dataset) and {"x", "y"} <= set(predicted.dims)):
        raise st.InputError("`predicted` holds no maps. Give what `run.grid()` returns.")
    if f"{name}_mean" not in predicted or f"{name}_sd" not in predicted:
        raise st.InputError(f"`predicted` lacks {name!r}. Give all that `run.grid()` returns.")
    on_land = belongs_on_land(run.outcomes, Frame.around(run.outcomes))
    prediction = Prediction(predicted, observed)
    stations = all(layer.kind == "points" for layer in prediction.observed(name))
    view = MapView(variable=name, observations=stations, land_only=on_land)
    return _map_layout(prediction.scenes(view))


def tree(run: Fitted, level: int = 1) -> hv.Layout:
    """Draw the cells of a level of the tree, where the roots are 1, and the knots down to it."""
    built = build_tree(_checked(run).dataset)
    if level not in range(1, built.levels + 1):
        raise st.InputError(f"There is no level {level}. Give one from 1 to {built.levels}.")
    return _map_layout([tree_scene(built, level - 1, Frame.around(run.outcomes))])


def covariance(run: Fitted, *, kind: Kind = "covariance") -> hv.Layout:
    """Draw the fitted curve of each pair of variables, with its 95% band and the data's rings.

    kind: or "correlation", or "variogram".
    """
    curves = _checked(run).covariance(kind=kind)
    rings = run.empirical(float(curves["distance"].max()), kind=kind)
    names = curves["first"].to_numpy().tolist()
    colours = style.variable_colours(names)
    transforms = scales(run.dataset)
    charts = [
        covariance_plot(
            curves,
            first,
            second,
            colours[first] if first == second else style.MUTED,
            transforms,
            empirical=rings,
            quantity=kind.capitalize(),
        )
        for i, first in enumerate(names)
        for second in names[i:]
    ]
    return _chart_layout(charts, min(len(charts), 3))


def correlation_in_time(run: Fitted) -> hv.Layout:
    """Draw each variable's correlation between two steps, for a fit over time."""
    found, colours = _checked(run).correlation_in_time(), style.variable_colours(run.dataset.names)
    charts = [correlation_plot(found, name, colour) for name, colour in colours.items()]
    return _chart_layout(charts, min(len(charts), 3))


def animation(
    run: st.Run,
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    time: str = "",
    on_progress: Callable[[float], None] | None = None,
) -> list[str]:
    """Write a variable's mean and sd, step by step, as an animated GIF. Returns any warnings.

    time: a span, as in "2020-06..2020-08", if not every step is wanted.
    """
    from spamtree_app.plots.run_maps import RunMaps
    from spamtree_app.publishing.animation import save_animation
    from spamtree_app.publishing.presentation import Presentation

    path, name = check_destination(path, [".gif"]), _chosen(variable, _stored(run).dataset.names)
    run_maps = RunMaps.of(run, Presentation.of(run.folder).region, None)
    view = run_maps.opening_view(name).replace(
        time=time if ".." in time or not time else f"{time}..{time}"
    )
    return save_animation(run_maps, view, path, on_progress)


def report(
    run: st.Run, path: str | os.PathLike[str], *, on_progress: Callable[[float], None] | None = None
) -> list[str]:
    """Write a run's report, and return any warnings on its figures.

    path: FILE.html for one page; or a new folder for figures, tables and a Methods text.
    """
    from spamtree_app.publishing.contents import Contents
    from spamtree_app.publishing.folder import write_folder
    from spamtree_app.publishing.report import page

    path, contents = destination(path), Contents(_stored(run), None, on_progress)
    if is_page(path):
        write_text(page(contents), path)
    else:
        write_folder(contents, path)
    return list(dict.fromkeys(contents.warnings))


def stations(run: st.Run, design: NetworkDesign) -> hv.Layout:
    """Draw the places from `Run.suggest` on the sd map, beside the sd that would remain."""
    from spamtree_app.plots.network import network_scenes
    from spamtree_app.plots.run_maps import RunMaps

    if not isinstance(design, NetworkDesign):
        raise st.InputError("There are no places to draw. Give what `run.suggest` returns.")
    run_maps = RunMaps.of(_stored(run), Region(), None)
    return _map_layout(network_scenes(run_maps, run_maps.opening_view(), design))


def effects(run: Fitted) -> hv.Layout:
    """Draw how each variable follows each continuous covariate, with the 95% band."""
    curves = _checked(run).effects().groupby(["covariate", "variable"], sort=False)
    if not (charts := [effect_plot(curve, run.dataset) for _, curve in curves]):
        raise st.InputError("There is no continuous covariate to draw. Fit with one.")
    return _chart_layout(charts, min(len(charts), 3))


def validation(found: Validation, variable: str | None = None) -> hv.Layout:
    """Draw a variable's held-out values against their predictions, and each model's calibration."""
    if not isinstance(found, Validation):
        raise st.InputError("There is no validation to draw. Give what `run.validate()` returns.")
    name = _chosen(variable, list(found.findings()))
    models = found.points.loc[found.points["variable"] == name, "model"].unique().tolist()
    colours = model_colours(models, style.variable_colours(list(found.units))[name])
    charts = validation_plots(found, name, models[0], colours)
    return _chart_layout(charts, len(charts))


def _checked(run: Fitted) -> Fitted:
    if not isinstance(run, Fitted):
        raise st.InputError(
            f"An object of type {type(run).__name__} cannot be drawn. Give what `fit`,"
            " `Run(folder)` or `FittedModel.fit` returns."
        )
    return run


def _stored(run: st.Run) -> st.Run:
    if not isinstance(run, st.Run):
        raise st.InputError("This takes a run. Store the model first, with `Run.save`.")
    return run


def _explored(found: Exploration) -> Exploration:
    if not isinstance(found, Exploration):
        raise st.InputError("There is nothing to draw. Give what `explore` returns.")
    return found


def _chosen(variable: str | None, names: list[str]) -> str:
    if variable and variable not in names:
        raise st.InputError(f"There is no variable '{variable}'. Use one of: {', '.join(names)}.")
    return variable or names[0]


def _map_layout(scenes: Sequence[Scene]) -> hv.Layout:
    """Lay out maps of one frame, two abreast, that zoom together."""
    left, bottom, right, top = scenes[0].frame.home
    width = _WIDTH // 2 if len(scenes) > 1 else 2 * _WIDTH // 3
    height = round(width * np.clip((top - bottom) / (right - left), 0.4, 1.2))
    view = Viewport.around(scenes[0].frame.home, width, height)
    left, bottom, right, top = view.bounds
    view = Viewport((left, bottom - _LEGEND * view.pixel, right, top), width, height + _LEGEND)
    size = {"responsive": False, "frame_width": view.width, "frame_height": view.height}
    plots = [map_plot(picture(scene, view)).opts(**size) for scene in scenes]
    return hv.Layout(plots).opts(merge_tools=False).cols(2)


def _chart_layout(charts: Sequence[hv.Overlay], columns: int) -> hv.Layout:
    width = _WIDTH // max(columns, 2)
    sized = [chart.opts(responsive=False, width=width, height=4 * width // 5) for chart in charts]
    return hv.Layout(sized).opts(shared_axes=False, toolbar=None).cols(columns)
