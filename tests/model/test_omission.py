"""Observations are left out on request, and exact repeats count once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spamtree_engine as st
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.omission import retained
from spamtree_engine.model.spec import Spec
from spamtree_engine.runs.store.legacy import frozen_spec
from tests.support.cases import points

X, Y, VALUES = np.random.default_rng(0).uniform(size=(3, 40)).round(6)
GRID = st.Grid((1, 0, 100, 0, -1, 50), (5, 8), None)


@pytest.fixture
def table(tmp_path):
    """Under a comment and a header, row i is on line i + 3."""
    frame = pd.DataFrame({"lon": X, "lat": Y, "a": VALUES, "b": 1 - VALUES})
    (path := tmp_path / "gauges.csv").write_text("# Gauges\n" + frame.to_csv(index=False))
    return path


def gaps(layer):
    return np.flatnonzero(np.isnan(layer.values)).tolist()


def test_a_value_goes_by_its_line_or_by_its_place(table):
    given = st.load(table)
    model = st.Model(leave_out={"a": [7, [float(X[9]), float(Y[9]), float(VALUES[9])]]})
    a, b = retained(given, model)
    assert (gaps(a), gaps(b), gaps(given[0])) == ([4, 9], [], [])
    assert f"2 values of 'a', as asked: {VALUES[4]:g} on line 7 of gauges.csv;" in a.notes[-1]
    assert Dataset.build(given, model=model).counts.tolist() == [38, 40]
    assert gaps(retained([a, b], model)[0]) == [4, 9]


def test_lines_stay_with_their_rows_in_a_crop(table):
    [layer] = st.load(f"{table}::a::crop=0.5,0,1,1")
    np.testing.assert_array_equal(layer.values, VALUES[layer.lines - 3])
    assert 5 < layer.count < 35


def test_a_cell_goes_unless_its_value_has_been_corrected():
    raster = st.Layer(name="a", values=VALUES.reshape(5, 8), geometry=GRID)
    model = st.Model(leave_out={"a": [[103.5, 47.5, float(VALUES[19])], [100.5, 49.5, 196]]})
    [left] = retained([raster], model)
    assert gaps(left) == [19]
    assert "in row 2, column 3" in left.notes[0]
    assert "1 of the values of 'a' to leave out matched no observation" in left.notes[1]


@pytest.mark.parametrize(
    ("leave_out", "message"),
    [
        ({"c": [7]}, "'c', which is not an outcome"),
        ({"a": [2]}, "no row on line 2.*lines 3 to 42"),
        ({"b": [7]}, "not from one table"),
        ({"a": 7}, "Give a list of lines"),
        ({"a": [True]}, "Give a list of lines"),
        ({"a": [[1, 2]]}, r"\[x, y, value\]"),
    ],
)
def test_what_cannot_be_left_out_is_said(table, leave_out, message):
    layers = st.load(table)
    with pytest.raises(st.InputError, match=message):
        retained([*layers, replace(layers[1])], st.Model(leave_out=leave_out))


def test_exact_repeats_count_once_except_in_a_run_of_an_earlier_format():
    once, again = points("a", X, Y, VALUES), points("a", X[:12], Y[:12], VALUES[:12].copy())
    again.values[10:] += 1  # a second measurement
    dataset = Dataset.build([once, again])
    assert dataset.counts.tolist() == [42]
    assert "has 10 exact repeats" in " ".join(dataset.notes)

    spec = dataset.spec
    settings = {x: getattr(spec, x) for x in ("model", "tree", "requested_model", "requested_tree")}
    for stored, count in (
        (spec.to_dict(), 42),
        (frozen_spec([once, again], [], spec.model, 2), 52),
    ):
        assert len(Dataset.of(Spec.from_dict(stored, **settings), [once, again], []).y) == count


def test_presences_that_tie_by_chance_are_kept():
    present = np.random.default_rng(1).uniform(size=120) < 0.3
    assert len(Dataset.build([points("a", X.repeat(3), Y.repeat(3), present)]).y) == 120
    copied = present[:40].repeat(3)
    assert len(Dataset.build([points("a", X.repeat(3), Y.repeat(3), copied)]).y) == 40
