import asyncio

import numpy as np
import pytest

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.validation import box_marks, box_of, residual_scene
from spamtree_app.state.validator import Validator
from spamtree_engine.data.places import LONLAT


def test_a_rasters_errors_lie_in_its_own_cells_and_a_stopped_validation_loses_nothing(raster):
    run, validator = st.fit(raster), Validator()
    points = run.validate(st.HoldOut(kind="blocks", rounds=1), refit=False).points
    [layer] = run.outcomes
    field = residual_scene(Frame.around([layer]), points, "this run", [layer]).raster
    errors = field.layers[0].values
    predicted = (layer.values - errors)[np.isfinite(errors)]
    assert sorted(predicted) == pytest.approx(sorted(points["mean"]))
    assert field.scale.low == -field.scale.high

    async def stopped():
        await validator.open(run)
        before, reloaded = validator.found, Validator()
        await validator.start(compare=True)
        await reloaded.open(run)
        await reloaded.poll()
        assert reloaded.progress.stage == "Starting"
        await reloaded.stop()
        while validator.progress:
            await validator.poll()
        return before

    assert asyncio.run(stopped()) is validator.found
    assert (validator.progress, validator.hold_out.kind, validator.refit) == (None, "blocks", False)


def test_a_box_drawn_across_the_date_line_is_outlined_where_it_was_drawn():
    places = st.Places(np.array([178.0, -178]), np.array([-18.0, -16]), LONLAT)
    frame = Frame.around([st.Layer(name="a", values=np.ones(2), geometry=places)])
    drawn = (-1e5, -5e4, 1e5, 5e4)
    west, _, east, _ = box = box_of(frame, drawn)
    assert (west, east) == pytest.approx((179.06, -179.06), abs=0.01)
    line = box_marks(frame, box).lines[0][0]
    assert [*line.min(axis=0), *line.max(axis=0)] == pytest.approx(drawn, abs=1000)
