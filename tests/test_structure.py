"""The engine keeps to its conventions on names."""

import ast
from collections import Counter

import spamtree_engine as st
from spamtree_engine import frontend
from tests.support.manual import ROOT


def nodes(package, kind):
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / package).rglob("*.py"))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def test_the_frontend_lists_just_the_internal_names_that_the_app_uses():
    imports = [x for x in nodes("spamtree_app", ast.ImportFrom) if x.module == frontend.__name__]
    assert {alias.name for x in imports for alias in x.names} == set(frontend.__all__)
    assert not set(frontend.__all__) & set(st.__all__)


def test_no_class_name_is_used_twice():
    counts = Counter(node.name for node in nodes("spamtree_engine", ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_private_name_of_another_library_is_imported():
    paths = [alias.name for x in nodes("spamtree_engine", ast.Import) for alias in x.names]
    for x in nodes("spamtree_engine", ast.ImportFrom):
        paths += [f"{x.module}.{alias.name}" for alias in x.names]
    assert [x for x in paths if "._" in x and not x.startswith("spamtree_engine.")] == []
