"""A file may hold only so much. Each limit is checked on what it declares, before reading it."""

import sys

import psutil

from spamtree_engine.errors import InputError
from spamtree_engine.io.problems import UnsettledError

CELLS = 250_000_000  # read from one source at once
AVERAGED = 20_000_000_000  # values that go into the means over a span
AXIS = 2_000_000  # rows, columns, or steps of any other axis
LAYERS = 5_000  # variables, bands or columns in one file
TABLE_CELLS = 50_000_000
TEXT_BYTES = 1_000_000_000
UNPACKED_BYTES = 8_000_000_000
FILES = 100_000  # in one archive or set of tiles
PATIENCE = 20.0  # seconds that one call of an isolated library may take, and one more for every
SLOWEST = 1_000_000  # so many values of the variable that it reads

# The peak while reading, with the copies that checks make.
_BYTES_A_CELL = 40
_BYTES_A_TABLE_CELL = 120


def check_cells(cells: int) -> None:
    advice = (
        "Read a part, as in FILE::NAME::crop=WEST,SOUTH,EAST,NORTH, or every tenth row and column "
        "with FILE::thin=10."
    )
    if cells > CELLS:
        problem = f"it holds {cells:,} cells, and at most {CELLS:,} are read at once."
        raise UnsettledError(f"{problem} {advice}", "crop")
    if shortage := _shortage(cells * _BYTES_A_CELL):
        raise UnsettledError(f"reading its {cells:,} cells {shortage} {advice}", "crop")


def check_table(cells: int) -> None:
    advice = "Save only the rows and columns that you need."
    if cells > TABLE_CELLS:
        raise InputError(f"its table has more than {TABLE_CELLS:,} cells, the limit. {advice}")
    if shortage := _shortage(cells * _BYTES_A_TABLE_CELL):
        raise InputError(f"reading its table {shortage} {advice}")


def check(found: int, limit: int, things: str) -> None:
    if found > limit:
        raise InputError(
            f"it has {found:,} {things}, and the limit is {limit:,}. Save the part that you need "
            "as a file of its own."
        )


def _shortage(needed: int) -> str:
    if needed < 100_000_000:
        return ""
    free = psutil.virtual_memory().available
    if sys.platform == "linux":
        process = psutil.Process()
        cap, _ = process.rlimit(psutil.RLIMIT_AS)
        if cap != psutil.RLIM_INFINITY:
            free = min(free, max(0, cap - process.memory_info().vms))
    if needed <= free:
        return ""
    return f"takes about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free."
