"""This module chooses layers by name, and steps along each extra axis."""

import difflib
import math
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from spamtree_engine.data.source import Source
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.wording import listed

_POSITION = re.compile(r"#-?\d{1,18}")
_DATE = re.compile(r"\d{4}-\d\d")
_MIDNIGHT = "T00:00:00"


@dataclass(frozen=True)
class Choices:
    """Choices record which part of a file was taken.

    select: those of the source's selections that were used.
    axes: the labels of each axis on which there was something to choose.
    """

    select: Mapping[str, str] = field(default_factory=dict)
    axes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __add__(self, other: "Choices") -> "Choices":
        return Choices(
            {**self.select, **other.select},
            {**self.axes, **other.axes},
            (*self.notes, *other.notes),
        )


def choose_layers(wanted: Sequence[str], available: Sequence[str]) -> list[str]:
    """Return the names asked for, or all of them if none was."""
    if len(wanted) > 1:  # perhaps one name, which was split at its commas
        whole = [name for name in available if re.split(r"\s*,\s*", name) == list(wanted)]
        wanted = whole[:1] or wanted
    return list(dict.fromkeys([find_name(name, available) for name in wanted] or available))


def find_name(name: str, available: Sequence[str]) -> str:
    """Return the layer of that name, or else the only one that adds units in brackets to it."""
    if found := named(name, available):
        return found
    if "=" in name:
        raise UnsettledError(Source.unknown_setting(name), "layers")
    folded = {other.casefold(): other for other in available}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    guess = f" Did you mean {folded[close[0]]!r}?" if close else ""
    raise UnsettledError(
        f"there is no layer {name!r}.{guess} Choose from {listed(available)}.", "layers"
    )


def named(name: str, available: Collection[str]) -> str | None:
    """Return what `find_name` does, but None in place of a refusal."""
    if name in available:
        return name
    with_units = re.compile(rf"{re.escape(name)}\s*[(\[].*[)\]]")
    found = [other for other in available if with_units.fullmatch(other)]
    return found[0] if len(found) == 1 else None


def choose_part(axis: str, names: Sequence[str], source: Source) -> tuple[str, Choices]:
    """Return one of the files of an archive, the sheets of a workbook, or the like."""
    key = selection_key(source.select, axis)
    if key is None and len(names) == 1:
        return names[0], Choices()
    if key is None:
        raise UnsettledError(
            f"it holds {len(names):,} {axis}s: {listed(names)}. Choose one with "
            f"--select '{axis}={names[0]}'.",
            *("select", axis, names),
        )
    name = names[find_step(axis, names, source.select[key])]
    return name, Choices(used(source.select, key), {axis: names}, [f"took the {axis} {name!r}."])


def selection_key(select: Mapping[str, str], *names: str) -> str | None:
    """Return the key that means an axis known by any of these names."""
    keys = {str(key).casefold(): key for key in select}
    return next((keys[name.casefold()] for name in names if name.casefold() in keys), None)


def used(select: Mapping[str, str], key: str) -> dict[str, str]:
    """Return one selection, fit for JSON: a project file may have it as a date."""
    step = select[key]
    return {key: step if isinstance(step, str | int | float) else str(step)}


def step_labels(instants: Sequence[str]) -> list[str]:
    """Return ISO dates and times as labels: bare dates only if all the steps are at midnight."""
    if all(len(text) <= 10 or text.endswith(_MIDNIGHT) for text in instants):
        return [text.removesuffix(_MIDNIGHT) for text in instants]
    return [_full(text) if _DATE.match(text) else text for text in instants]


def is_span(wanted: str, labels: Sequence[str] = ()) -> bool:
    return ".." in str(wanted) and wanted not in labels


def find_step(axis: str, labels: Sequence[str], wanted: str) -> int:
    """Return the position of a label, of the one date that starts with it, or of '#position'."""
    wanted = str(wanted).strip()
    found = _matches(labels, wanted)
    if len(found) == 1:
        return found[0]
    problem = f"{axis!r} has no step {wanted!r}. {describe_axis(axis, labels)}"
    if found:
        hours = ", at different hours" * (len(wanted) == 10 and labels[found[0]][10:11] == "T")
        problem = (
            f"{axis}={wanted} matches {len(found):,} steps ({listed((labels[i] for i in found), 3)}"
            f"){hours}. Choose one by its whole label or with --select '{axis}=#{found[0]}', or "
            f"take their mean with --select '{axis}={wanted}..{wanted}'."
        )
    raise UnsettledError(problem, "select", axis, labels)


def find_steps(axis: str, labels: Sequence[str], wanted: str) -> list[int]:
    """Return one step, or all those in 'FIRST..LAST', ends included.

    An end that is left out is open.
    """
    if not is_span(wanted, labels):
        return [find_step(axis, labels, wanted)]
    first, _, last = (end.strip() for end in str(wanted).partition(".."))
    low, high = (_compared(axis, labels, end) for end in (first, last))
    found = [i for i, (a, b) in enumerate(zip(low, high, strict=True)) if a >= 0 >= b]
    if not found:
        problem = f"{axis!r} has no step from {first or 'its start'} to {last or 'its end'}."
        raise UnsettledError(f"{problem} {describe_axis(axis, labels)}", "select", axis, labels)
    return found


def describe_axis(axis: str, labels: Sequence[str]) -> str:
    """Describe what an axis offers, and how to choose from it."""
    span = listed(labels) if len(labels) <= 6 else f"{labels[0]!r} to {labels[-1]!r}"
    return (
        f"Its steps are {span}. Choose one with --select '{axis}={labels[0]}', by position from "
        f"'{axis}=#0' to '{axis}=#{len(labels) - 1}', or a span to average with "
        f"'{axis}=FIRST..LAST'. To model them all together, say --over {shlex.quote(axis)}."
    )


def _matches(labels: Sequence[str], wanted: str) -> list[int]:
    if _POSITION.fullmatch(wanted):
        position = int(wanted[1:])
        return [position % len(labels)] if -len(labels) <= position < len(labels) else []
    exact = [i for i, label in enumerate(labels) if label == wanted]
    return exact or [i for i, label in enumerate(labels) if _means(wanted, label)]


def _means(wanted: str, label: str) -> bool:
    if _DATE.match(label):
        start, full = _instant(wanted), _full(label)
        return full.startswith(start) and not full[len(start) :][:1].isdigit()
    try:
        whole = wanted.isdigit() and label.isdigit()  # long identifiers differ in the last digit
        return math.isclose(float(wanted), float(label), rel_tol=0 if whole else 1e-7)
    except ValueError:
        return wanted.casefold() == label.casefold()


def _compared(axis: str, labels: Sequence[str], end: str) -> list[float]:
    """Return a number for each step whose sign says if it is before, at or after a span's end."""
    if not end:
        return [0] * len(labels)
    if not _POSITION.fullmatch(end):
        if all(map(_DATE.match, labels)) and re.fullmatch(r"\d{4}(-\d\d){0,2}([T ].*)?", end):
            start = _instant(end)
            starts = (_full(label)[: len(start)] for label in labels)
            return [(own > start) - (own < start) for own in starts]
        try:
            return [float(label) - float(end) for label in labels]
        except ValueError:
            pass
    position = find_step(axis, labels, end)
    return [i - position for i in range(len(labels))]


def _instant(text: str) -> str:
    return text.replace(" ", "T").removesuffix("Z")


def _full(label: str) -> str:
    return label + _MIDNIGHT if len(label) == 10 else _instant(label)
