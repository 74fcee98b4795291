"""What every simulator returns."""

from dataclasses import dataclass

from spamtree_engine.data.layer import Layer


@dataclass(frozen=True, eq=False)
class Simulation:
    """observed: the layers to fit. truth: every variable on the whole grid, noise included."""

    observed: list[Layer]
    truth: list[Layer]
