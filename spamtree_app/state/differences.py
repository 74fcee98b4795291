"""The settings in which runs differ, in the words of the page's controls."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import param

import spamtree_engine as st
from spamtree_app.publishing.readings import answers, as_text, layer_name
from spamtree_engine.frontend import Settings


def differences(runs: Sequence[st.Run]) -> dict[str, list[str]]:
    """Return each setting that was not given alike for all the runs, and its value in each."""
    settings = [_described(run) for run in runs]
    labels = dict.fromkeys(label for own in settings for label in own)
    rows = {label: [own.get(label, "–") for own in settings] for label in labels}
    return {label: row for label, row in rows.items() if len(set(row)) > 1}


def _described(run: st.Run) -> dict[str, str]:
    project, rows = run.requested, dict[str, str]()
    for role, sources in (
        ("Outcomes", run.project.outcomes),
        ("Covariates", run.project.covariates),
    ):
        names = [layer_name(source) for source in sources]
        rows[role] = ", ".join(dict.fromkeys(names)) or "none"
        for name, source in zip(names, sources, strict=True):
            for label, text in ({"file": Path(source.path).name} | answers(source)).items():
                key = f"{name}: {label}"
                rows[key] = f"{rows[key]}; {text}" if key in rows else text  # joined files
    for group in (project.model, project.tree, project.inference):
        rows |= _settings(group)
    return rows


def _settings(group: Settings, prefix: str = "") -> Iterator[tuple[str, str]]:
    for name in group.names():
        declared, value = group.param[name], getattr(group, name)
        if isinstance(value, Settings):
            yield from _settings(value, f"{declared.label}: ")
        elif isinstance(value, Mapping):
            yield from ((f"{declared.label}: {k}", _text(declared, v)) for k, v in value.items())
        else:
            yield f"{prefix}{declared.label}", _text(declared, value)


def _text(declared: param.Parameter, value: Any) -> str:
    if isinstance(declared, param.Selector):
        return next(label for label, option in declared.get_range().items() if option == value)
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "; ".join(map(as_text, value))
    return "automatic" if value is None else as_text(value) or "none"
