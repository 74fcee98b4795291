"""The engine's messages, as the page words them."""

import ast
import re
from pathlib import Path

import pytest

import spamtree_engine as st
from spamtree_app.publishing.readings import LABELS
from spamtree_app.state.wording import beside_the_form, for_the_page

COMMAND_LINE = re.compile(r"FILE::|::\w+=|(?<![\w-])--[a-z]")


def messages():
    """Every string of the engine that advises a setting, with X for whatever is filled in."""
    for path in Path(st.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        skipped = {id(x.value) for x in nodes if isinstance(x, ast.Expr)}
        skipped |= {id(v) for x in nodes if isinstance(x, ast.JoinedStr) for v in x.values}
        for node in nodes:
            if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in skipped:
                pieces = node.values if isinstance(node, ast.JoinedStr) else [node]
                text = "".join(str(x.value) if isinstance(x, ast.Constant) else "X" for x in pieces)
                if " " in text and COMMAND_LINE.search(text):
                    yield text


def test_no_message_of_the_engine_keeps_the_command_lines_notation():
    reworded = [for_the_page(text) for text in messages()]
    assert len(reworded) > 30
    assert [text for text in reworded if COMMAND_LINE.search(text)] == []


def test_every_reading_setting_has_a_label():
    assert set(st.Source.names()) - set(LABELS) == {"select"}


@pytest.mark.parametrize(
    ("text", "reworded"),
    [
        (
            "If it is data, say FILE::keep=-99.9.",
            "If it is data, set “Codes that are data” (-99.9).",
        ),
        (
            "Say which with FILE::date_order=dmy or FILE::date_order=mdy.",
            "Say which with “01/02/2024 is”.",
        ),
        (
            "Say which with --crs (for example --crs EPSG:32633).",
            "Say which under “Coordinate system” (for example EPSG:32633).",
        ),
        (
            "Take one with --select 'day=VALUE', or their mean with --select 'day=FIRST..LAST'.",
            "Take one under “day”, or their mean with “Up to”.",
        ),
        (
            "Leave it out (--leave-out 'a (b)=7'; in Python, Model.without(run.suspects)).",
            "Leave it out.",
        ),
        ("'/Grid/Data Fields/rain' is in mm/h.", "'/Grid/Data Fields/rain' is in mm/h."),
    ],
)
def test_advice_names_the_pages_controls(text, reworded):
    assert beside_the_form(for_the_page(text)) == reworded


def test_folders_of_the_server_are_left_out(data):
    (folder := data / "my data").mkdir()
    text = f"{folder / 'a.csv'}: no such file, nor {data / 'b.tif'}. Units are mg/kg."
    assert for_the_page(text) == "a.csv: no such file, nor b.tif. Units are mg/kg."
