"""This benchmark times what a new user waits for."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import spamtree
from benchmarks.table import Row


def first_fit(_: Path, scratch: Path) -> Iterator[Row]:
    data, empty = scratch / "data", str(scratch / "kernels")
    spamtree("simulate", "synthetic", "--out", data)
    fit = ["fit", data / "project.toml", "--out"]
    first = spamtree(*fit, scratch / "first", NUMBA_CACHE_DIR=empty)
    second = spamtree(*fit, scratch / "second", NUMBA_CACHE_DIR=empty)
    says = "says" if "Compiling" in first.output else "does not say"
    beside = f"it {says} that it is compiling; the second takes {second.seconds:.1f} s"
    yield Row("First fit after installing", first.seconds, "s", most=60, beside=beside)
