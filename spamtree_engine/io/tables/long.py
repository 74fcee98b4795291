"""A long table has a row for each station, date and variable."""

import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tables import names
from spamtree_engine.io.tables.header import clean_name
from spamtree_engine.io.tables.numbers import is_number
from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.tables.values import Column, Values
from spamtree_engine.io.wording import listed

_VARIABLE = re.compile(
    r"((air|water|measured|observed|obs) )?(variable|var|parameter|param|element|analyte|measure"
    r"|quantity|pollutant|characteristic|data ?type|indicator|metric|parametre|parametro|polluant"
    r"|contaminante|inquinante|schadstoff|komponente|component|compound|substance|determinand"
    r"|constituent|chemical|property|magnitud|parm)( (name|code|cd|id|label|nm))?"
)
_VALUE = re.compile(
    r"((data|obs|observed|result|result measure|measured|sample|raw) )?(value|val|measurement)"
    r"|result( va)?|reading|conc(entration)?|(mess)?wert|valor|valore|valeur|waarde|arithmetic mean"
)
_UNITS = re.compile(
    r"(.* )?(units?|uom|einheit|unite|unidad|unita|eenheid)"
    r"( (code|name|label|(of|de|di) (measure|measurement|mesure|medida|misura)))?"
)
_FRACTION = re.compile(r" *-?\d*[.,]\d+ *")


@dataclass(frozen=True)
class Long:
    """A long table has one column of values, and another that says what each value is.

    variable, value: the names of those two columns. rows, units: of each variable.
    """

    variable: str
    value: str
    rows: dict[str, list[int]]
    units: dict[str, str]

    def read(self, values: Values, name: str) -> Column | None:
        """Return one variable's numbers, in its own rows; None if they are text."""
        table, rows = values.table, self.rows[name]
        own = TextTable(
            {name: [table.columns[self.value][i] for i in rows]},
            {name: self.units[name] or table.units[self.value] or names.units_of(name)},
            [table.lines[i] for i in rows],
            [],
        )
        decimal = "comma" if values.mark(self.value) == "," else "point"
        return replace(values, table=own, decimal=decimal).read(name)


def long_form(table: TextTable, places: Places) -> Long | None:
    """Return how the table is long, if it is. A variable in two units becomes two variables."""
    plain = {names.words(name): name for name in reversed(list(table.columns))}
    value = next(iter(_matching(table, _VALUE)), None)
    if value is None:
        return None
    named = sorted(_matching(table, _VARIABLE), key=lambda name: "name" not in name.lower())
    # R's pivot_longer says 'name', which more often is the station's.
    named += [plain[w] for w in ("name", "key") if w in plain and _varies(table, plain[w], places)]
    # With fractions, 'quantity' or 'var' is a measurement itself.
    named = [n for n in named if not any(map(_FRACTION.fullmatch, table.columns[n][:500]))]
    unit = next((name for name in _matching(table, _UNITS) if _holds_units(table, name)), "")
    count = len(table.lines)
    variables = table.columns[named[0]] if named else [value] * count
    rows: dict[tuple[str, str], list[int]] = {}
    for i, key in enumerate(zip(variables, table.columns.get(unit, [""] * count), strict=True)):
        rows.setdefault(key, []).append(i)
    limits.check(len(rows), limits.LAYERS, "variables")
    groups: dict[str, dict[str, list[int]]] = {}
    for (variable, units), own in rows.items():
        if any(table.columns[value][i].strip() for i in own):
            by_unit = groups.setdefault(clean_name(variable) or "unnamed", {})
            by_unit.setdefault(clean_name(units), []).extend(own)
    long = Long(named[0] if named else unit, value, {}, {})
    for variable, by_unit in groups.items():
        if len(stated := by_unit.keys() - {""}) < 2:
            by_unit = {"".join(stated): sorted(chain(*by_unit.values()))}
        for units, own in by_unit.items():
            name = f"{variable} ({units or 'no unit'})" if len(by_unit) > 1 else variable
            long.rows[name], long.units[name] = own, units
    return long if len(long.rows) > (0 if named else 1) else None


def kind_warnings(table: TextTable) -> list[str]:
    """Warn of a column of parameters or units in a table whose column of values is not known."""
    units = [name for name in _matching(table, _UNITS) if _holds_units(table, name)]
    for name in (*_matching(table, _VARIABLE), *units):
        kinds = dict.fromkeys(filter(None, map(str.strip, table.columns[name])))
        if len(kinds) > 1 and not any(map(is_number, kinds)):
            text = (
                f"{name!r} holds {listed(kinds, 4)}, and all its rows are used as one variable. If "
                f"they measure different things, take one with --select '{name}=VALUE'."
            )
            return [warning(text)]
    return []


def _matching(table: TextTable, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in table.columns if pattern.fullmatch(names.words(name))]


def _holds_units(table: TextTable, name: str) -> bool:
    """Tell units of measurement from a geological or an administrative unit, or a depth's."""
    others = r"geo\w*|soil|map|land|admin\w*|management|hydrologic|depth|height|elevation|limit"
    return not re.search(rf"\b({others})\b", names.words(name)) and Values(table).read(name) is None


def _varies(table: TextTable, name: str, places: Places) -> bool:
    """Return whether a column has few values, and most places have several of them."""
    located = np.flatnonzero(np.isfinite(places.x)).tolist()
    triples = {(places.x[i], places.y[i], table.columns[name][i]) for i in located}
    sites = len({triple[:2] for triple in triples})
    return len(triples) > 1.5 * max(sites, len({triple[2] for triple in triples}))
