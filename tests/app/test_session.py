"""The empty page that is sent before the views are imported."""

import subprocess
import sys

DEFINED_LATE = """
import param
from bokeh.model import Model
from panel.custom import ReactiveESM
from spamtree_app.server import session

def defined():
    kinds = *param.descendents(ReactiveESM), *Model.model_class_reverse_map.values()
    return {kind.__name__ for kind in kinds if kind.__module__.startswith(("spamtree", "panel."))}

early = defined()
session.import_page().result()
print(len(early) > 0, sorted(defined() - early))
"""


def test_every_kind_of_component_is_defined_before_the_page_is_sent():
    command = [sys.executable, "-c", DEFINED_LATE]
    assert subprocess.check_output(command, text=True, timeout=120).strip() == "True []"
