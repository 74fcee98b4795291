"""Any project file gives a project or our own error."""

import contextlib
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as s

import spamtree_engine as st

DATA = Path(__file__).parents[1] / "formats/format_1"
TEXT = (DATA / "project.toml").read_text()
GROUPS = {
    (): st.Project,
    ("outcomes", 0): st.Source,
    ("tree",): st.TreeDesign,
    ("model",): st.Model,
    ("model", "priors"): st.Priors,
    ("inference",): st.Inference,
}
PLACES = [(*place, name) for place, group in GROUPS.items() for name in group.names()]
PLACES += [("format",), ("name",), ("tree", "preset"), ("tree", "self"), ("tree", "name")]
NAMES = s.sampled_from(["rain", "heat", "height", "log", "", "\0", "~$x.csv", "low_rank"])
PLAIN = s.one_of(
    NAMES,
    s.sampled_from([0, 1, 2, -1, 0.5, True, False, 2**63 - 1, 10**400, 1e308]),
    s.floats(),
    s.text(max_size=5),
    s.dates(),
)
VALUES = s.recursive(
    PLAIN, lambda x: s.lists(x, max_size=4) | s.dictionaries(NAMES, x, max_size=2), max_leaves=4
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("projects") / "project.toml"


def opened(path, content):
    """None if it is refused. What is accepted can be saved, and opens as the same."""
    path.write_bytes(content)
    try:
        project = st.Project.open(path)
    except st.InputError as error:
        if "project.toml" not in str(error):
            raise
        return None
    project.save(path)
    assert st.Project.open(path).to_toml() == project.to_toml()
    return project


@settings(max_examples=200)
@given(at=s.integers(0, len(TEXT)), cut=s.integers(0, 12), junk=s.binary(max_size=4))
def test_damaged_bytes(path, at, cut, junk):
    opened(path, TEXT.encode()[:at] + junk + TEXT.encode()[at + cut :])


@settings(max_examples=200)
@given(place=s.sampled_from(PLACES), value=VALUES)
def test_any_value_of_any_setting(path, tmp_path_factory, place, value):
    values = table = tomllib.loads(TEXT)
    for source in values["outcomes"] + values["covariates"]:
        source["path"] = str(DATA / source["path"])
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    if project := opened(path, tomli_w.dumps(values).encode()):
        with contextlib.suppress(st.InputError):
            st.Run.create(project, tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    "text",
    [
        "tree = " + "[" * 5000,
        "format = " + "9" * 5000,
        "self = 1",
        'tree = {preset="default", name=1}',
    ],
    ids=lambda text: text[:10],
)
def test_what_trips_python_up(path, text):
    assert opened(path, text.encode()) is None


def test_a_project_from_another_machine_is_matched_to_files_by_name(tmp_path):
    text = r"""
        outcomes = [{path = 'C:\data\rain.csv', stations = "/x/sites.csv"}, {path = "/x/lst_*.tif"}]
        covariates = [{path = "2020/dem.tif", thin = 2}, {path = "2021/dem.tif"}, {path = "no.nc"}]
    """
    project = st.Project.parse(text.encode())
    names = ["rain.csv", "sites.csv", "lst_1.tif", "2021/dem.tif", "2020/dem.tif"]
    here, missing = project.matched(tmp_path / name for name in names)
    paths = [path for x in here.outcomes + here.covariates[:2] for path in x.files().values()]
    expected = ["rain.csv", "sites.csv", "lst_*.tif", "2020/dem.tif", "2021/dem.tif"]
    assert paths == [str(tmp_path / name) for name in expected]
    assert (missing, here.covariates[0].thin) == (["no.nc"], 2)
    with pytest.raises(st.InputError, match="could be either"):
        project.matched([tmp_path / "dem.tif"])
