"""The records of stations are completed with predictions at the steps that they lack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spamtree_engine.data.layer import Layer
from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits
from spamtree_engine.prediction.statistics import USUAL
from spamtree_engine.progress import OnFraction, part_of
from spamtree_engine.spacetime.predictor import DatedPredictor


def filled(
    predictor: DatedPredictor, outcomes: Sequence[Layer], on_progress: OnFraction | None
) -> pd.DataFrame:
    """Return a row for each variable, station and step. Repeated measurements are averaged."""
    layers, steps, parts = [x for x in outcomes if x.kind == "points"], predictor.steps, []
    if not layers:
        raise InputError("This run has no stations. To fill the gaps of a raster, export its maps.")
    for number, layer in enumerate(layers):
        places, values = layer.observations()
        _, first, site = np.unique(places.x + 1j * places.y, return_index=True, return_inverse=True)
        limits.check(size := len(first) * len(steps), limits.TABLE_CELLS, "stations times steps")
        row = site * len(steps) + steps.index(np.asarray(places.times))
        with np.errstate(invalid="ignore"):
            observed = np.bincount(row, values, size) / np.bincount(row, minlength=size)
        every = replace(places.take(first), times=None).at_each(steps.times)
        gaps, report = (
            np.isnan(observed),
            part_of(on_progress, number / len(layers), 1 / len(layers)),
        )
        [found] = predictor.predict(
            every.take(gaps), {layer.name: USUAL}, on_progress=report
        ).fields
        table = {
            "variable": layer.name,
            "x": every.x,
            "y": every.y,
            "time": steps.labels * len(first),
        }
        part = pd.DataFrame(table | {"value": observed, "filled": gaps})
        for statistic, own in found.statistics.items():
            part.loc[gaps, "value" if statistic.kind == "mean" else statistic.suffix] = own
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
