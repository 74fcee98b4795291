"""Labels and names become times, and dated layers are stacked or taken over longer steps."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.notes import warning
from spamtree_engine.data.source import Source
from spamtree_engine.data.steps import DATES, UNITS, Steps
from spamtree_engine.errors import InputError
from spamtree_engine.io.combining import Combination
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.quality import lies_alike
from spamtree_engine.io.selection import find_steps, selection_key, used
from spamtree_engine.io.wording import counted

_YEAR, _MONTH, _DAY = r"(?P<year>(?:1[789]|2[01])\d\d)", r"0[1-9]|1[0-2]", r"0[1-9]|[12]\d|3[01]"
_IN_A_NAME = [
    re.compile(rf"(?<!\d){_YEAR}{rest}(?!\d)")
    for rest in (
        rf"[-_.]?(?P<month>{_MONTH})[-_.]?(?P<day>{_DAY})"
        r"(?:T(?P<hour>[01]\d|2[0-3])(?:[:-]?(?P<minute>[0-5]\d)(?:[:-]?[0-5]\d)?)?)?",
        rf"(?P<month>{_MONTH})(?P<day>{_DAY})(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)?",
        r"[-_.]?(?P<count>[012]\d\d|3[0-5]\d|36[0-6])",
        rf"[-_.]?(?P<month>{_MONTH})",
        "",
    )
]


def is_calendar(over: str | None) -> bool:
    """Tell whether the setting `over` means whichever axis has the dates."""
    return (over or "").casefold() in ("date", "time")


def parse_times(axis: str, labels: Sequence[str]) -> np.ndarray:
    """Return ISO dates, years, numbers or '#positions' as times. An empty label has none."""
    filled = [label for label in labels if label]
    try:
        if all(re.match(r"\d{4}-\d\d|(1[5-9]|2[0-4])\d\d$", label) for label in filled):
            ends = [label.endswith("T24:00:00") for label in labels]  # as hourly records end a day
            texts = [label.removesuffix("T24:00:00").removesuffix("Z") or "NaT" for label in labels]
            return np.array(texts, dtype=DATES) + np.array(ends, dtype="timedelta64[D]")
        return np.array([label.removeprefix("#") or "nan" for label in labels], dtype=float)
    except ValueError:
        wrong = next((label for label in filled if not _is_time(label)), filled[0])
        raise UnsettledError(
            f"{wrong!r} in {axis!r} is neither a date of the usual calendar nor a number, so the "
            "steps have no order. Write them all as in 2024-07-31, or number them.",
            "over",
        ) from None


def dates_in_names(names: Sequence[str]) -> list[tuple[str, str]] | None:
    """Return the ISO date in each name, and the rest of the name; None unless they all have one.

    All are read by one form, the longest that tells some of them apart. A day of the year counts,
    as in MODIS's 'A2020185'.
    """
    for form in _IN_A_NAME:
        found = [match for name in names if (match := form.search(name))]
        if len(found) == len(names) and len({match[0] for match in found}) > (len(names) > 1):
            return [(_iso(match), match.string.replace(match[0], "", 1)) for match in found]
    return None


def variable_name(rest: str, default: str) -> str:
    """Return what is left of a name without its date. R puts an X before a lone number."""
    return re.sub(r"^X$", "", rest.strip(" _-.")) or default


def with_whole_periods(source: Source) -> Source:
    """Return a source whose selection of a year, a month or a day takes all the steps in it.

    That holds only along the axis that is fitted over, where one step would be of no use.
    """
    names = ("date", "time") if is_calendar(source.over) else filter(None, [source.over])
    key = selection_key(source.select, *names)
    if key is None or not re.fullmatch(r"\d{4}(-\d\d){0,2}", period := str(source.select[key])):
        return source
    return source.replace(select=source.select | {key: f"{period}..{period}"})


def limited(labels: Sequence[str], source: Source) -> tuple[list[int], dict[str, str]]:
    """Return which of some dates a source's selection keeps, and that selection."""
    if (key := selection_key(source.select, "time", "date")) is None:
        return list(range(len(labels))), {}
    select = used(source.select, key)
    return find_steps(key, labels, select[key]), select


def stacked(name: str, rasters: Sequence[Layer], labels: Sequence[str]) -> Layer:
    """Return rasters of one variable on one grid as a dated layer, with the notes they share."""
    first = rasters[0]
    for raster, label in zip(rasters, labels, strict=True):
        if not lies_alike(first, raster):
            raise InputError(
                f"{name!r} lies on another grid on {label} than on {labels[0]}. Put its steps on "
                "one grid, as with gdalwarp."
            )
    notes = [x for x in first.notes if all(x in raster.notes for raster in rasters[1:2])]
    notes += dict.fromkeys(warning(text) for raster in rasters for text in raster.warnings)
    values, times = np.stack([raster.values for raster in rasters]), parse_times("time", labels)
    return replace(first, name=name, values=values, times=times, notes=tuple(notes))


def on_steps(layer: Layer, source: Source) -> Layer:
    """Return a layer as it is read in the end: in order of time, and on the source's steps."""
    if (times := layer.times) is None:
        return layer
    if source.step:
        layer = _coarsened(layer, times, source)
    elif layer.kind == "raster":
        layer = _in_order(layer, times)
    return replace(layer, notes=(*layer.notes, f"{layer.name!r} has {layer.steps.describe()}."))


def _in_order(layer: Layer, times: np.ndarray) -> Layer:
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
    if len(twice := np.flatnonzero(times[order][1:] == times[order][:-1])):
        raise UnsettledError(
            f"{layer.name!r} has two steps at {times[order[twice[0]]]}. Remove one, or take their "
            "mean with FILE::step=day.",
            "step",
        )
    if np.array_equal(order, np.arange(len(times))):
        return layer
    return replace(layer, values=layer.values[order], times=times[order])


def _coarsened(layer: Layer, times: np.ndarray, source: Source) -> Layer:
    """Join the values that one place has within each longer step, as `combine` says."""
    starts = _starts(times, source.step)
    steps = Steps.of(starts, "second")
    which = steps.index(starts)
    if layer.kind == "raster":
        parts = [Combination(layer.shape, source.combine) for _ in steps.times]
        for step, values in zip(which[which >= 0], layer.values[which >= 0], strict=True):
            parts[step].add(values[None])
        joined = replace(layer, times=steps.times)
    else:
        joined, parts = _points_by_step(replace(layer, times=starts), which, source)
    if not parts or (layer.kind == "raster" and len(steps) == len(times)):  # nothing to join
        return _in_order(replace(layer, times=starts), starts) if layer.kind == "raster" else joined
    results = [part.result(layer.name)[0] for part in parts]
    values = np.stack(results) if layer.kind == "raster" else np.concatenate(results)
    notes = [f"each value of {layer.name!r} is the {source.combine or 'mean'} within its step."]
    if short := sum(part.short for part in parts):
        lacking = f"{counted(short, 'value')} of {layer.name!r} lack some of their shorter steps"
        is_sum = source.combine == "sum"
        notes.append(warning(f"{lacking}, and are left out.") if is_sum else f"{lacking}.")
    if layer.labels and (values % 1 > 0).any():
        raise InputError(f"the class in {layer.name!r} changes within a step. Use a shorter one.")
    return replace(joined, values=values, notes=(*layer.notes, *notes))


def _points_by_step(
    layer: Layer, which: np.ndarray, source: Source
) -> tuple[Layer, list[Combination]]:
    """Return one point for each place and step, by step, and each step's combination of values."""
    rows = np.flatnonzero(np.isfinite(layer.values) & (which >= 0))
    places = layer.places(rows)
    keys = np.c_[which[rows], places.x, places.y]
    distinct, first, point = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return layer, []
    if layer.censoring is not None:
        raise UnsettledError(
            f"the censored values of {layer.name!r} cannot be joined into longer steps. Say how to "
            "read them, as with FILE::censored=half.",
            "censored",
        )
    order, parts = np.argsort(point.ravel(), kind="stable"), []
    for own in np.split(order, 1 + np.flatnonzero(np.diff(keys[order, 0]))):
        local = point.ravel()[own] - point.ravel()[own[0]]
        parts.append(Combination((local[-1] + 1,), source.combine))
        parts[-1].add_at(local, layer.values[rows[own]])
    return replace(layer.take(rows[first[: len(distinct)]]), lines=None), parts


def _starts(times: np.ndarray, step: str) -> np.ndarray:
    """Return when each time's step begins. Runs of days are counted from each New Year."""
    if times.dtype != DATES:
        raise UnsettledError("its steps are numbers, and no dates. Leave the step out.", "step")
    if step in UNITS:
        return times.astype(f"datetime64[{UNITS[step][0]}]").astype(DATES)
    years, length = times.astype("datetime64[Y]").astype(DATES), np.timedelta64(int(step[:-1]), "D")
    with np.errstate(invalid="ignore"):
        return times - (times - years) % length


def _is_time(label: str) -> bool:
    try:
        np.datetime64(label) if re.match(r"\d{4}-", label) else float(label)
    except ValueError:
        return False
    return True


def _iso(match: re.Match[str]) -> str:
    parts = {key: text for key, text in match.groupdict().items() if text}
    if "count" in parts:
        return str(np.datetime64(f"{parts['year']}-01-01") + int(parts["count"]) - 1)
    date = "-".join(parts[key] for key in ("year", "month", "day") if key in parts)
    return f"{date}T{parts['hour']}:{parts.get('minute', '00')}:00" if "hour" in parts else date
