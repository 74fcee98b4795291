"""A hold-out decides which observations are set aside in each round."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import param

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.box import Box
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.steps import grouped, joined_times
from spamtree_engine.errors import InputError
from spamtree_engine.model.checks import check_names
from spamtree_engine.model.covariate import by_name
from spamtree_engine.settings import Settings

_SMALL = 2000  # observations, up to which every part is held out in turn
_SAME_PLACE = 1e-7  # diameters of the data
_CLOUDS_TRIED = 8
_STRIDES = np.array([1, 2**26, 0x1E3779B97F4A7C15])  # from a cell's indices to one number


class HoldOut(Settings):
    """A hold-out says which observations to set aside and then predict."""

    kind: "param.Selector[str]" = param.Selector(
        objects={
            "Random observations": "random",
            "Whole stations": "station",
            "Spatial blocks": "blocks",
            "A box": "box",
            "My own test table": "table",
            "Whole dates": "date",
            "Clouds from another date": "cloud",
        },
        label="Hold out",
        doc="Random observations test small gaps, where the other variables are still known."
        " Stations, blocks and a box take away every chosen variable at a place. The last two"
        " are for a fit over time: a date loses everything, or what another date lacks.",
    )
    variables = param.List(
        item_type=str, label="Variables", doc="Those that lose observations; all if empty."
    )
    share = param.Number(
        0.2,
        bounds=(0.001, 0.5),
        label="Share held out",
        doc="Of the places, stations, blocks or dates, in each round.",
    )
    rounds = param.Integer(
        None,
        bounds=(1, 1000),
        label="Rounds",
        doc="How many separate shares are held out in turn. If empty, up to five for at most"
        f" {_SMALL:,} observations, and one for more.",
    )
    block_size = param.Number(
        None,
        bounds=(1e-9, 1e9),
        label="Block size",
        doc="The side of a block, in km or the unit of planar data. If empty, a tenth of the"
        " diagonal of the data.",
    )
    box = param.List(
        label="Box", doc="West, south, east and north: in degrees, or the x and y of planar data."
    )
    table = param.String(
        None,
        label="Test table",
        doc="A file of further observations, as a SOURCE. None is set aside.",
    )
    seed = param.Integer(
        0, bounds=(0, 2**63 - 1), label="Seed", doc="The same seed holds out the same places."
    )

    def resolve(self, layers: Sequence[Layer], domain: Domain, observations: int) -> Self:
        """Return a copy with the open choices made."""
        check_names("A hold-out", self.variables, "an outcome", by_name(layers))
        chosen = [x for x in layers if x.name in self.variables or not self.variables]
        if self.kind == "station":
            chosen = [layer for layer in chosen if layer.kind == "points"]
            if not chosen:
                raise InputError(
                    "None of the chosen variables is measured at stations. Hold out blocks or a"
                    " box instead."
                )
        if self.kind in ("date", "cloud") and not all(layer.is_dated for layer in chosen):
            raise InputError(
                f"The hold-out '{self.kind}' is for a fit over time. Choose another, or fit with"
                " --over."
            )
        if self.kind == "box":
            self.checked_box(degrees=domain.has_crs)
        parts = 1 if self.kind == "box" else int(1 / self.share + 1e-9)
        size = self.block_size or float(f"{domain.diameter / 10:.2g}")
        return self.replace(
            variables=list(by_name(chosen)),
            rounds=min(self.rounds or (5 if observations <= _SMALL else 1), parts),
            block_size=size if self.kind == "blocks" else None,
        )

    def checked_box(self, *, degrees: bool) -> Box:
        """Return the box, or say what is wrong with its sides."""
        return Box.checked(self.box, "The box to hold out", degrees=degrees)

    def describe(self, unit: str) -> str:
        """Describe a resolved hold-out, with distances in `unit`."""
        names = ", ".join(f"'{name}'" for name in self.variables)
        if self.kind == "table":
            return f"Tested: the values of {names} in {self.table}."
        if self.kind == "box":
            sides = "west {:g}, south {:g}, east {:g}, north {:g}".format(*self.box)
            return f"Held out: all of {names} in the box with {sides}."
        what = {
            "random": f"the places of each of {names}, at random",
            "station": f"the stations, with all their values of {names}",
            "date": f"the dates, with all their values of {names}",
            "cloud": f"the dates, each with its values of {names} where another date has none",
            "blocks": f"the blocks of {self.block_size or 0:,g} {unit or 'units'} a side, with all"
            f" their values of {names}",
        }[self.kind]
        turns = f", in each of {self.rounds} separate rounds" * (self.rounds != 1)
        return f"Held out: {100 * self.share:g}% of {what}{turns}."


@dataclass(frozen=True, eq=False)
class Split:
    """A split gives the round in which each valid value of a layer is held out.

    That depends on the place and the time alone, so repeated measurements go together, and so do
    the copies of a layer in several runs.
    """

    rounds: dict[Layer, Ints]

    @classmethod
    def of(cls, hold_out: HoldOut, layers: Sequence[Layer], domain: Domain) -> Self:
        """Assign the values of some layers to the rounds of a resolved hold-out."""
        places = {
            layer: layer.observations()[0]
            for layer in layers
            if layer.name in hold_out.variables
            and (hold_out.kind != "station" or layer.kind == "points")
        }
        if hold_out.kind == "box":
            box = hold_out.checked_box(degrees=domain.has_crs)
            return cls({x: np.where(box.contains(at), 0, -1) for x, at in places.items()})
        size = hold_out.block_size / domain.diameter if hold_out.block_size else _SAME_PLACE
        is_apart = hold_out.kind in ("random", "cloud")
        groups = by_name(list(places)) if is_apart else {"": list(places)}
        rounds: dict[Layer, Ints] = {}
        for name, group in groups.items():
            cells = [_cells(domain.coords(places[layer]), size) for layer in group]
            times = joined_times([places[layer].times for layer in group])
            keys, sites = _keys(hold_out.kind, np.concatenate(cells), times), np.concatenate(cells)
            units, unit_of = np.unique(keys, return_inverse=True)
            rng = np.random.default_rng([hold_out.seed, zlib.crc32(ascii(name).encode())])
            turn = ((rng.permutation(len(units)) + 0.5) / len(units) / hold_out.share).astype(int)
            edges = np.cumsum([len(own) for own in cells])[:-1]
            turn = turn[unit_of]
            if hold_out.kind == "cloud":
                turn[~_under_clouds(sites, unit_of, rng)] = -1
            rounds |= dict(zip(group, np.split(turn, edges), strict=True))
        return cls(rounds)

    def held(self, layer: Layer, number: int) -> Bools:
        """Return which of a layer's valid values are held out in a round."""
        if layer not in self.rounds:
            return np.zeros(layer.count, dtype=bool)
        return self.rounds[layer] == number


def _keys(kind: str, cells: Ints, times: np.ndarray | None) -> np.ndarray:
    """Return for each value what it shares with those that are held out with it."""
    if times is None or kind in ("station", "blocks"):
        return cells
    step = np.unique(times, return_inverse=True)[1]
    return np.unique(cells, return_inverse=True)[1] + 1j * step if kind == "random" else step


def _under_clouds(sites: Ints, step: Ints, rng: np.random.Generator) -> Bools:
    """Say which values lie where another step has none.

    That step is the one, among a few at random, whose gaps come nearest to hiding a third.
    """
    by_step, hidden = grouped(step, int(step.max()) + 1), np.zeros(len(sites), dtype=bool)
    for number, own in enumerate(by_step):
        others = rng.permutation(np.delete(np.arange(len(by_step)), number))[:_CLOUDS_TRIED]
        masks = [~np.isin(sites[own], sites[by_step[other]]) for other in others]
        hidden[own] = min(masks, key=lambda x: abs(x.mean() - 1 / 3) + (not x.any()), default=False)
    return hidden


def _cells(coords: Floats, size: float) -> Ints:
    return np.round(np.nan_to_num(coords) / size).astype(np.int64) @ _STRIDES[: coords.shape[1]]
