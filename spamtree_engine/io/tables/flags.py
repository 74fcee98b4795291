"""A cell such as '+0189,1' holds a value and its quality flag, and no decimal comma."""

import re
from dataclasses import replace

from spamtree_engine.io.tables.table import TextTable
from spamtree_engine.io.wording import listed

_FLAGGED = re.compile(r"([+-]?\d+),([0-9A-Z])")
_SAMPLE = 1000  # rows


def with_flags_apart(table: TextTable) -> TextTable:
    """Return the table with the flags in columns of their own, each called NAME_flag."""
    some = {
        name: {*map(str.strip, cells[:_SAMPLE])} - {""} for name, cells in table.columns.items()
    }
    flagged = [
        name
        for name, cells in some.items()
        if len({len(cell) for cell in cells}) == 1 and all(map(_FLAGGED.fullmatch, cells))
    ]
    cells = [cell for name in flagged for cell in some[name]]
    if not (cells and _are_flags(cells, [cell for own in some.values() for cell in own])):
        return table
    columns = {}
    for name in flagged:
        parts = [cell.strip().partition(",") for cell in table.columns[name]]
        columns[name] = [re.sub(r"^([+-]?)0+(?=\d)", r"\1", value) for value, _, _ in parts]
        columns[f"{name}_flag"] = [flag for _, _, flag in parts]
    note = (
        f"the cells of {listed(flagged)} were read as a value, a comma and a quality flag. To keep "
        f"only some flags, say FILE::mask={flagged[0]}_flag = 1. If the commas are decimal marks, "
        "say FILE::decimal=comma."
    )
    flags = [f"{name}_flag" for name in flagged]
    return replace(table.extended(columns, note), flags=flags)


def _are_flags(cells: list[str], others: list[str]) -> bool:
    """Tell flags from decimals: by a letter, or by a code's padding where others have points."""
    has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in others)
    padded = r"[+-]?0\d+,.|\d{5,},." if has_points else r"\+0\d\d+,."
    return any(cell[-1].isalpha() or re.fullmatch(padded, cell) for cell in cells)
