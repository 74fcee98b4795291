"""The manual's examples run, and what it names exists."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import spamtree_engine as st

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def beside_the_samples(tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_example(page, beside_the_samples):
    [code], names = blocks(page, "python"), {}
    exec(code, names)
    assert names["run"].status == "done"


def test_the_example_project(beside_the_samples):
    Path("project.toml").write_text(*blocks("docs/project-file.md", "toml"))
    assert st.Run.create(st.Project.open("project.toml"), "run").project.tree.knots == 24


def test_every_setting_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    groups = st.TreeDesign, st.Model, st.Priors, st.Inference
    names = [*(name for group in groups for name in group.names()), *st.__all__]
    assert [n for n in names if not re.search(rf"`(st\.)?{n}\b", manual)] == ["__version__"]


def test_the_functions_given_for_the_papers_algorithms_exist():
    paths = re.findall(
        r"`((?:tree|solver|inference|prediction|simulation)\.\w+)((?:\.\w+)*)`",
        (ROOT / "docs/method.md").read_text("utf-8").split("## The paper's algorithms")[1],
    )
    assert len(paths) > 12
    for module, rest in paths:
        assert reduce(getattr, rest.split(".")[1:], import_module(f"spamtree_engine.{module}"))
