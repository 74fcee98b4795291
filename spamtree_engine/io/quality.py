"""A mask keeps the values whose quality layer, or column of flags, meets a rule."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.grid import Grid, in_cells
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.wording import counted

_CONDITION = re.compile(
    r"(?P<layer>[^<>=!]*?)(\bbits? ?(?P<low>\d\d?)( ?[-–] ?(?P<high>\d\d?))? ?)?"
    r"(?P<test>[<>=!]=|[<>=])(?P<values>[^<>=]*)"
)
_QUALITY = re.compile(
    r"(?i)\b(q[acfn]?|quality|flags?|mask|valid\w*|reliability|cloud\w*|err(or)?|uncert\w*|sd|std)\b"
)
_FLAG_LEVELS = 10
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """A condition is one test of a mask.

    layer: empty for the only one of its file. bits: the lowest and highest, from 0.
    """

    layer: str
    bits: tuple[int, int] | None
    test: str
    values: Sequence[str]

    @property
    def is_about_flags(self) -> bool:
        """Return whether it tests flags, which may be 0 for 'good' though 0 is the fill value."""
        return self.bits is not None or self.test not in _ORDERS

    def is_on_quality(self, values: Floats) -> bool:
        """Return whether its layer only qualifies others, and so is no variable to map."""
        if self.bits or _QUALITY.search(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", self.layer)):
            return True
        levels = np.unique(values[np.isfinite(values)]) if self.is_about_flags else None
        return levels is not None and len(levels) <= _FLAG_LEVELS and not (levels % 1).any()

    def holds(self, quality: Floats) -> Bools:
        """Return where the condition holds, which is never where the quality is unknown."""
        known = np.isfinite(quality)
        try:
            wanted = [int(v, 0) if re.match("0[bx]", v) else float(v) for v in self.values]
        except ValueError:
            raise _unclear(f"{self.layer!r} holds numbers, not {self.values[0]!r}.") from None
        if self.bits:
            if (quality[known] % 1).any():
                raise _unclear(f"{self.layer!r} has fractions, so it has no bits.")
            low, high = self.bits
            whole = np.where(known, quality, 0).astype(np.int64)
            quality = (whole >> low) & (2 ** (high - low + 1) - 1)
        if self.test in _ORDERS:
            return known & _ORDERS[self.test](quality, wanted[0])
        return known & (np.isin(quality, wanted) != (self.test == "!="))

    def holds_for_text(self, cells: Sequence[str]) -> Bools:
        """Return where it holds for flags that are letters. An empty cell is a flag too."""
        if self.bits or self.test in _ORDERS:
            raise _unclear(f"{self.layer!r} holds text, which can only be compared by = or !=.")
        return np.isin([cell.strip() for cell in cells], self.values) != (self.test == "!=")


def conditions(rule: str) -> list[Condition]:
    """Read 'NAME [bits A-B] TEST VALUE[,VALUE…]', or several joined by 'and'."""
    found = []
    for text in " ".join(rule.split()).split(" and "):
        if len(text) > 300 or not (parts := _CONDITION.fullmatch(text)):
            raise _unclear(f"the mask {rule!r:.80} is not a rule.")
        bits = None
        if parts["low"]:
            low, high = sorted((int(parts["low"]), int(parts["high"] or parts["low"])))
            bits = low, high
        values = [value.strip() for value in parts["values"].split(",")]
        if (bits and bits[1] > 52) or (parts["test"] in _ORDERS and len(values) > 1):
            raise _unclear(f"the mask {rule!r:.80} is not a rule.")
        found.append(Condition(parts["layer"].strip(), bits, parts["test"], values))
    return found


def lies_alike(first: Layer, second: Layer) -> bool:
    """Return whether two layers have the same cells or points."""
    a, b = first.geometry, second.geometry
    if isinstance(a, Grid) or isinstance(b, Grid):
        return a == b
    return np.array_equal((a.x, a.y), (b.x, b.y), equal_nan=True)


def quality_at(layer: Layer, quality: Layer) -> Floats:
    """Return, for each valid value of a layer, the quality of the cell that it lies in."""
    if quality.is_dated and layer.kind == quality.kind == "raster":
        if layer.times is None or not np.array_equal(layer.times, np.asarray(quality.times)):
            raise UnsettledError(
                f"{quality.name!r} cannot mask {layer.name!r}, since their steps differ. Choose "
                "another layer for the mask.",
                "mask",
            )
        steps = range(len(layer.times))
        return np.concatenate([quality_at(layer.at(i), quality.at(i)) for i in steps])
    if lies_alike(layer, quality):
        return np.broadcast_to(quality.values, layer.values.shape)[np.isfinite(layer.values)]
    grid, (places, _) = quality.geometry, layer.observations()
    if not isinstance(grid, Grid) or (grid.crs is None) != (layer.crs is None) or quality.is_dated:
        raise UnsettledError(
            f"{quality.name!r} cannot mask {layer.name!r}: it lies on neither the same cells nor "
            "a regular grid that can be placed beside them. Choose another layer for the mask.",
            "mask",
        )
    return _on_grid(quality.values, grid, places)


def masked(layer: Layer, passed: Bools, rule: str) -> Layer:
    """Return the layer with gaps where `passed`, given for each valid value, is False."""
    values = layer.values.copy()
    valid = np.isfinite(values)
    values[valid] = np.where(passed, values[valid], np.nan)
    dropped = counted(len(passed) - int(passed.sum()), "value")
    note = f"the mask {rule!r} dropped {dropped} of the {len(passed):,} in {layer.name!r}."
    return replace(layer, values=values, notes=(*layer.notes, note))


def _on_grid(values: Floats, grid: Grid, places: Places) -> Floats:
    x, y = places.to(grid.crs)
    return in_cells(values, *np.round(grid.index(grid.wrapped(x), y)))


def _unclear(problem: str) -> UnsettledError:
    return UnsettledError(
        f"{problem} Write a mask like 'QC = 0', 'error <= 2' or 'QC bits 0-1 = 0,1'.", "mask"
    )
