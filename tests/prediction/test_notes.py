from types import SimpleNamespace

import numpy as np
import pytest

from spamtree_engine.prediction.notes import NegativeTally
from spamtree_engine.prediction.statistics import Statistic


@pytest.mark.parametrize(
    ("units", "warns"), [("mm", True), ("", True), ("°C", False), ("degrees_Celsius", False)]
)
def test_negative_values_are_a_warning_except_for_temperatures(units, warns):
    tally = NegativeTally(SimpleNamespace(name="a", least=2.0, units=units))
    assert bool(tally.add({Statistic("mean"): np.array([-1.0, 3])}).warnings()) == warns
