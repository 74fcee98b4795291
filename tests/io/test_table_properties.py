"""Whatever a table holds and however it is asked for, the reader answers or explains."""

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as some
from numpy.testing import assert_array_equal

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import read_layers, read_places
from spamtree_engine.io.survey import survey

quickly = settings(
    max_examples=100,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
PIECES = [*',,,;\t \n\n\r"#.-°%<', "1", "2.5", "0", "1e400", "-9999", "N", "lon", "lat", "x", "é"]
NAMES = [
    "v",
    "date",
    "variable",
    "value",
    "unit",
    "id",
    "year",
    "month",
    "lat_min",
    "name",
    "",
    "7",
]
CELLS = [
    *(
        "1",
        "7",
        "007",
        "2.5",
        "2,5",
        "1,250",
        "-9999",
        "1e308",
        "-1e308",
        "inf",
        "",
        "NA",
        "T",
        "<1",
    ),
    *("a", "b", "²", "45°30'N", "W", "2020-07-01", "1/2/20", "13/13/2020", "POINT (1 2)", "3 mm"),
]
SETTINGS = {
    "layers": [["v"], ["value"], ["a"], ["lon"]],
    "select": [{axis: step} for axis in ("date", "id") for step in ("#0", "..", "2020..", "7", "")],
    "crs": ["EPSG:4326", "EPSG:32633"],
    "coordinates": [["lat", "lon"], ["v", "id"], ["v"]],
    "missing": [[1], [np.nan, np.inf]],
    "crop": [[0, 0, 10, 10]],
    "mask": ["v > 1", "id bits 0-1 = 1", "name != a"],
    "decimal": ["comma"],
    "date_order": ["mdy"],
    "censored": ["half"],
    "stations": ["other.csv"],
    "join": [["id"], ["v", "name"]],
}


@some.composite
def tables(draw):
    header = draw(some.sampled_from([["lon", "lat"], ["x", "y"], []]))
    places = [some.sampled_from(["1", "2.5"]) | some.sampled_from(CELLS)] * len(header)
    others = draw(some.lists(some.sampled_from(NAMES), min_size=1, max_size=4))
    pools = [draw(some.lists(some.sampled_from(CELLS), min_size=1, max_size=3)) for _ in others]
    rows = draw(some.lists(some.tuples(*places, *map(some.sampled_from, pools)), max_size=6))
    return "".join(";".join(row) + "\n" for row in [header + others, *rows])


def answers_or_explains(source):
    survey(source)
    try:
        layers = read_layers(source)
    except InputError as error:
        assert str(error).startswith("stations.csv: ")  # noqa: PT017
        return
    for layer in layers:
        places, values = layer.observations()
        assert len(values) > 0
        assert np.isfinite([places.x, places.y, values]).all()
        assert_array_equal(read_layers(layer.source)[0].values, layer.values)


@quickly
@given(
    some.sampled_from(["", "lon,lat,v\n", "x;y;v\n", "x y v\n", "lon,lat,v\n8.5,50.5,1\n"]),
    some.lists(some.sampled_from(PIECES), max_size=30).map("".join).map(str.encode) | some.binary(),
)
def test_any_bytes(csv, start, rest):
    answers_or_explains(Source.parse(csv(start.encode() + rest)))


@quickly
@given(
    tables(),
    tables(),
    some.lists(some.sampled_from([(k, v) for k in SETTINGS for v in SETTINGS[k]]), max_size=3),
)
def test_any_table_with_any_settings(csv, tmp_path, text, other, chosen):
    csv(other, "other.csv")
    answers_or_explains(Source(path=csv(text).name, **dict(chosen)).with_files(tmp_path.joinpath))


@quickly
@given(
    some.lists(
        some.tuples(some.floats(-180, 180), some.floats(1, 90), some.floats(0, 90)),
        min_size=1,
        max_size=5,
    ),
    some.sampled_from([(",", "."), (";", ","), ("\t", ","), ("|", "."), ("  ", ".")]),
    some.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    some.sampled_from(["\n", "\r\n", "\r"]),
    some.sampled_from(["", "Rain, July 2020\n\n", "# lon\n"]),
)
def test_numbers_come_back_exactly(csv, rows, marks, encoding, newline, title):
    separator, decimal = marks
    lines = [separator.join(repr(n).replace(".", decimal) for n in row) for row in rows]
    text = title + "\n".join([separator.join(["Lon", "Lat", "Höhe"]), *lines])
    places = read_places(Source.parse(csv(text.replace("\n", newline).encode(encoding))))
    assert_array_equal(np.column_stack([places.x, places.y, places.columns["Höhe"]]), rows)
