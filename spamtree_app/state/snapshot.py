"""A studio's work as plain values, and the way back from them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

import param

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.state.data_sets import Undo
from spamtree_app.state.files import File
from spamtree_app.state.inputs import OWN
from spamtree_app.state.ownership import Choices
from spamtree_app.state.studio import Studio
from spamtree_app.storage.samples import SAMPLES, Sample, Simulated
from spamtree_engine.frontend import Settings


def snapshot(studio: Studio) -> dict[str, Any]:
    inputs, report, undo = studio.inputs, studio.results.report, studio.data.undo
    return studio.choices.to_dict() | {
        "step": studio.step,
        "dark": studio.status.dark,
        "scheduler": studio.scheduler,
        "run": report and str(report.run.folder),
        "data_set": inputs.title,
        "own_files": [file.to_dict() for file in inputs.own],
        "samples": {title: _sample(*own) for title, own in inputs.samples.items()},
        "others": {title: own.to_dict() for title, own in studio.data.others.items()},
        "undo": undo and undo.to_dict(),
        **{name: getattr(studio, name).to_dict() for name in ("inference", "view", "slide")},
    }


async def restore(studio: Studio, values: dict[str, Any]) -> None:
    """Bring back all of a snapshot but its step and its run. Files are read as they are now."""
    values = values if "data_set" in values else _from_format_1(values)
    inputs, data = studio.inputs, studio.data
    choices, inference = Choices.from_dict(values), st.Inference.from_dict(values["inference"])
    others = {title: Choices.from_dict(own) for title, own in values["others"].items()}
    own = await data.read([File.from_dict(file) for file in values["own_files"]])
    for sample in (sample for sample in SAMPLES if sample.title in values["samples"]):
        stored = values["samples"][sample.title]
        files = [File.from_dict(file) for file in stored["files"]]
        inputs.samples[sample.title] = replace(sample, **stored["drawn"]), files
    if values["data_set"] in inputs.samples:
        await data.open_sample(inputs.samples[values["data_set"]][0])
    inputs.own, data.others = own, others
    data.undo = values["undo"] and Undo.from_dict(values["undo"])
    studio.choices, studio.inference, studio.status.dark = choices, inference, values["dark"]
    studio.scheduler = values.get("scheduler", studio.scheduler)
    for name in ("view", "slide"):
        getattr(studio, name).become(MapView.from_dict(values[name]))


def paths_in(studio: Studio) -> Iterator[Path]:
    """Yield every file that a snapshot needs."""
    inputs, undo = studio.inputs, studio.data.undo
    groups = inputs.own, undo.files if undo else [], *(own for _, own in inputs.samples.values())
    for files in groups:
        yield from (Path(path) for file in files for path in file.source.files().values())


def watch(studio: Studio, on_change: Callable[[], None]) -> None:
    """Call `on_change` whenever anything that a snapshot holds may have changed."""
    watched: WeakSet[param.Parameterized] = WeakSet()

    def changed(*events: param.parameterized.Event) -> None:
        for event in events:
            if isinstance(event.new, Settings):
                follow(event.new)
        on_change()

    def follow(owner: param.Parameterized) -> None:
        if owner not in watched:
            watched.add(owner)
            owner.param.watch(changed, [name for name in owner.param if name != "name"])
            for value in owner.param.values().values():
                if isinstance(value, Settings):
                    follow(value)

    for owner in (studio, studio.inputs, studio.data):
        follow(owner)
    studio.status.param.watch(changed, "dark")
    studio.results.param.watch(changed, "report")


def _sample(sample: Sample, files: list[File]) -> dict[str, Any]:
    is_drawn = isinstance(sample, Simulated)
    drawn = {name: getattr(sample, name) for name in ("settings", "seed") if is_drawn}
    return {"drawn": drawn, "files": [file.to_dict() for file in files]}


def _from_format_1(values: dict[str, Any]) -> dict[str, Any]:
    """Convert work that knew one sample, and whose settings served every data set."""
    drawn = dict(values["sample"] or {})
    title = drawn.pop("title", "")
    samples = {title: {"drawn": drawn, "files": values["sample_files"]}} if title else {}
    others = {OWN: values} if title and values["own_files"] else {}
    return values | {"data_set": title, "samples": samples, "others": others, "undo": None}
