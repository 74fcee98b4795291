"""Long tables, which have a row for each station, date and variable."""

import re
from dataclasses import dataclass, replace

import numpy as np

from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.header import clean_name
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Column, Values
from spamtree_engine.io.wording import listed

_VARIABLE = re.compile(
    r"(variable|var|parameter|param|element|analyte|measure|quantity|pollutant|characteristic"
    r"|data ?type|indicator|metric|parametre|parametro)( name| code| id)?"
)
_VALUE = re.compile(
    r"((data|obs|observed|result|result measure|measured) )?(value|val)|result|measurement|reading"
    r"|concentration|(mess)?wert|valor|valeur"
)
_UNITS = re.compile(r"(.* )?(units?|uom|einheit|unite|unidad)( code| name)?")


@dataclass(frozen=True)
class Long:
    """variable, value: the names of those two columns. rows: of each variable."""

    variable: str
    value: str
    rows: dict[str, list[int]]

    def read(self, values: Values, name: str) -> Column | None:
        """One variable's numbers, in its own rows; None if they are text."""
        table, rows = values.table, self.rows[name]
        units = {table.units[self.value]}
        for other, cells in table.columns.items():
            if _UNITS.fullmatch(names.words(other)):
                units |= {cells[i].strip() for i in rows}
                break
        if len(units := units - {""}) > 1:
            raise InputError(
                f"{name!r} comes in {listed(sorted(units))}. Convert it to one unit, or take one "
                f"with --select '{other}=UNIT'."
            )
        own = TextTable(
            {name: [table.columns[self.value][i] for i in rows]},
            {name: "".join(units) or names.units_of(name)},
            [table.lines[i] for i in rows],
            [],
        )
        decimal = "comma" if values.mark(self.value) == "," else "point"
        return replace(values, table=own, decimal=decimal).read(name)


def long_form(table: TextTable, places: Places) -> Long | None:
    """How the table is long, if it is."""
    plain = {names.words(name): name for name in reversed(list(table.columns))}
    value = next((name for name in table.columns if _VALUE.fullmatch(names.words(name))), None)
    named = [name for name in table.columns if _VARIABLE.fullmatch(names.words(name))]
    # R's pivot_longer says 'name', which more often is the station's.
    vague = [plain[w] for w in ("name", "key") if w in plain and _varies(table, plain[w], places)]
    if value is None or not (named := sorted(named, key=lambda n: "name" not in n.lower()) + vague):
        return None
    if any(re.fullmatch(r"-?\d*[.,]\d+", cell.strip()) for cell in table.columns[named[0]][:500]):
        return None  # 'quantity' or 'var' is then a measurement itself
    rows: dict[str, list[int]] = {}
    for i, cell in enumerate(table.columns[named[0]]):
        rows.setdefault(cell, []).append(i)
    limits.check(len(rows), limits.LAYERS, "variables")
    merged: dict[str, list[int]] = {}
    for cell, own in rows.items():
        if any(table.columns[value][i].strip() for i in own):
            merged.setdefault(clean_name(cell) or "unnamed", []).extend(own)
    return Long(named[0], value, merged) if merged else None


def _varies(table: TextTable, name: str, places: Places) -> bool:
    """Whether a column has few values, and most places have several of them."""
    located = np.flatnonzero(np.isfinite(places.x)).tolist()
    triples = {(places.x[i], places.y[i], table.columns[name][i]) for i in located}
    sites = len({triple[:2] for triple in triples})
    return len(triples) > 1.5 * max(sites, len({triple[2] for triple in triples}))
