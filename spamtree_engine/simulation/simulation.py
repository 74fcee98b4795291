"""Every simulator returns the same kind of result."""

from dataclasses import dataclass

from spamtree_engine.data.layer import Layer


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulation has the layers to fit, and the truth on the whole grid, noise included."""

    observed: list[Layer]
    truth: list[Layer]
