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

# With one of the usual names each, two columns make a table long even if it has one variable.
_USUAL_VARIABLE = (
    r"(variable|var|parameter|param|element|analyte|measure|quantity|pollutant|characteristic"
    r"|data ?type|indicator|metric|parametre|parametro)"
)
_USUAL_VALUE = (
    r"((data|obs|observed|result|result measure|measured) )?(value|val)|result|measurement|reading"
    r"|concentration|(mess)?wert|valor|valeur"
)
_VARIABLE = re.compile(
    rf"((air|water|measured|observed|obs) )?({_USUAL_VARIABLE}|polluant|contaminante|inquinante"
    r"|schadstoff|komponente|component|compound|substance|determinand|constituent|chemical"
    r"|property|magnitud|parm)( (name|code|cd|id|label|nm))?"
)
_VALUE = re.compile(
    rf"{_USUAL_VALUE}|(data|obs|observed|result|measured|sample|raw) (value|val|measurement)"
    r"|result va|conc|valore|waarde|arithmetic mean"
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


def long_form(values: Values, places: Places, others: set[str], wanted: list[str]) -> Long | None:
    """Return how the table is long, if it is. A variable in two units becomes two variables.

    others: the columns that hold no measurements. wanted: the layers that the user named.
    """
    table = values.table
    plain = {names.words(name): name for name in reversed(list(table.columns))}
    value = next(iter(_matching(table, _VALUE)), None)
    named = sorted(_matching(table, _VARIABLE), key=lambda name: "name" not in name.lower())
    # With fractions, 'quantity' or 'var' is a measurement itself.
    named = [n for n in named if not any(map(_FRACTION.fullmatch, table.columns[n][:500]))]
    is_usual = bool(value and re.fullmatch(_USUAL_VALUE, names.words(value)))
    named = [
        name
        for name in named
        if (is_usual and re.fullmatch(f"{_USUAL_VARIABLE}( name| code| id)?", names.words(name)))
        or (value and _has_kinds(table, name, places))
        or (values.read(name) is None and _varies(table, name, places))
        or not {*wanted}.isdisjoint(table.columns[name])
    ]
    # R's pivot_longer says 'name', which more often is the station's.
    vague = (plain[word] for word in ("name", "key") if value and word in plain)
    named += [name for name in vague if _varies(table, name, places)]
    unit = next(iter(_unit_columns(table, are_plain=not named)), "")
    has_units = len({*table.columns.get(unit, ())} - {""}) > 1
    if not (named or has_units) or not (
        value := value or _only_measurement(values, places, others)
    ):
        return None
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
    for name in (*_matching(table, _VARIABLE), *_unit_columns(table, are_plain=False)):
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


def _unit_columns(table: TextTable, *, are_plain: bool) -> list[str]:
    """Return the columns of units of measurement, and not a geological unit's or a depth's.

    are_plain: whether to ask that some of a column's cells be well-known units.
    """
    others = r"geo\w*|soil|map|land|admin\w*|management|hydrologic|depth|height|elevation|limit"
    return [
        name
        for name in _matching(table, _UNITS)
        if not re.search(rf"\b({others})\b", names.words(name))
        and Values(table).read(name) is None
        and (not are_plain or any(map(names.is_unit, {*table.columns[name]})))
    ]


def _only_measurement(values: Values, places: Places, others: set[str]) -> str | None:
    """Return the one column of numbers that neither names a row nor is a property of its place."""
    sites, found = len({*zip(places.x, places.y, strict=True)}), []
    for name, cells in values.table.columns.items():
        column = None if name in others else values.read(name)
        is_fixed = len(cells) > sites == len({*zip(places.x, places.y, cells, strict=True)})
        if column and not (is_fixed or values.is_label(name, column.values)):
            found.append(name)
    return found[0] if len(found) == 1 else None


def _has_kinds(table: TextTable, name: str, places: Places) -> bool:
    """Return whether a column has several values, which are not just a name for each place."""
    kinds = len({*table.columns[name]})
    return kinds > 1 and min(kinds, len(np.unique(places.x + 1j * places.y))) < len(table.lines)


def _varies(table: TextTable, name: str, places: Places) -> bool:
    """Return whether a column has few values, and most places have several of them."""
    located = np.flatnonzero(np.isfinite(places.x)).tolist()
    triples = {(places.x[i], places.y[i], table.columns[name][i]) for i in located}
    sites = len({triple[:2] for triple in triples})
    return len(triples) > 1.5 * max(sites, len({triple[2] for triple in triples}))
