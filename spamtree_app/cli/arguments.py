"""These functions turn command-line text into sources and projects."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_engine import InputError, Layer, Source
from spamtree_engine.frontend import check_axes, read_layers

_FORMS = {
    "transforms": ("--transform", "NAME=log"),
    "likelihoods": ("--likelihood", "NAME=KIND"),
    "errors": ("--error", "NAME=LAYER"),
    "exposures": ("--exposure", "NAME=LAYER"),
    "station_columns": ("--station-column", "COVARIATE=COLUMN"),
}


def source_of(text: str, select: Sequence[str], crs: str | None) -> Source:
    """Return the source that the arguments describe."""
    return _with_options([Source.parse(text)], select, crs)[0]


def layers_of(
    text: str, select: Sequence[str], crs: str | None, **dating: str | None
) -> list[Layer]:
    """Return the layers of one source, which must have every selected axis."""
    return st.load(text, select=selection(select), crs=crs, **dating)


def project_of(
    targets: Sequence[str],
    covariates: Sequence[str],
    select: Sequence[str],
    crs: str | None,
    **dating: str | None,
) -> "st.Project":
    """Return the project in a file, or a new one on these sources. dating: --over and --step."""
    files = [target for target in targets if target.lower().endswith(".toml")]
    if files and len(targets) > 1:
        raise InputError(
            f"{files[0]} is a project file, which names its own sources. Give it alone, or give "
            "sources without it."
        )
    if files:
        project = st.Project.open(files[0])
    else:
        project = st.Project(outcomes=[Source.parse(target) for target in targets])
    explaining = [Source.parse(text) for text in covariates] or project.covariates
    saved = [*project.outcomes, *project.covariates] if files else []
    sources = _with_options([*project.outcomes, *explaining], select, crs, saved, **dating)
    split = len(project.outcomes)
    return project.replace(outcomes=sources[:split], covariates=sources[split:])


def override(
    project: "st.Project", preset: str | None, settings: Sequence[str], **inference: Any
) -> "st.Project":
    """Return the project after --preset, every --set, and then the other options given."""
    if preset:
        project = project.replace(tree=st.TreeDesign.preset(preset))
    values = with_settings(project.to_dict(), settings)
    flags = {"inference": {key: value for key, value in inference.items() if value is not None}}
    return st.Project.from_dict(_merged(st.Project.from_dict(values).to_dict(), flags))


def modelling(
    project: "st.Project", smooth: Sequence[str], **pairs: Sequence[str] | None
) -> "st.Project":
    """Return the project with these smooth effects, and each NAME=VALUE added to its setting."""
    model = project.model
    changes = {
        setting: getattr(model, setting) | dict(_pair(x, *_FORMS[setting]) for x in texts or ())
        for setting, texts in pairs.items()
    }
    curves = list(dict.fromkeys([*model.smooth, *smooth]))
    return project.replace(model=model.replace(smooth=curves, **changes))


def fixing(project: "st.Project", texts: Sequence[str]) -> "st.Project":
    """Return the project with each PARAMETER=VALUE fixed."""
    fixed = dict(project.model.fixed)
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            fixed[name.strip()] = float(value if name.strip() else "")
        except ValueError:
            raise InputError(f"--fix {text}: write it as --fix 'nugget[NAME]=0.05'.") from None
    return project.replace(model=project.model.replace(fixed=fixed))


def leaving_out(project: "st.Project", texts: Sequence[str]) -> "st.Project":
    """Return the project without these lines, and without what these runs suspect or left out."""
    model = project.model
    for text in texts:
        if found := re.fullmatch(r"(.+)=\s*(\d{1,18}(?:\s*,\s*\d{1,18})*)\s*", text):
            more = {found[1].strip(): [int(line) for line in found[2].split(",")]}
        elif Path(text).is_dir():
            run = st.Run(text)
            more = run.project.model.without(run.suspects).leave_out
        else:
            raise InputError(
                f"--leave-out {text}: give a variable and its lines, as in --leave-out rain=7,12,"
                " or the folder of a run that has suspects."
            )
        before = {name: list(model.leave_out.get(name, ())) for name in more}
        joined = {x: own + [e for e in more[x] if e not in own] for x, own in before.items()}
        model = model.replace(leave_out=model.leave_out | joined)
    return project.replace(model=model)


def thresholds(texts: Sequence[str]) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for text in texts:
        name, value = _pair(text, "--above", "NAME=VALUE")
        try:
            found.setdefault(name, []).append(float(value))
        except ValueError:
            raise InputError(f"--above {text}: give a number, as in --above {name}=30.") from None
    return found


def with_settings(values: dict[str, Any], settings: Sequence[str]) -> dict[str, Any]:
    for text in settings:
        values = _merged(values, _setting(text))
    return values


def _with_options(
    sources: list[Source],
    select: Sequence[str],
    crs: str | None,
    saved: Sequence[Source] = (),
    **dating: str | None,
) -> list[Source]:
    """Return the sources with the options, and each with those of --select whose axis it has.

    The options overrule what was `saved` in a project file, but not a setting typed after a path.
    """
    wanted = selection(select)
    given = {key: value for key, value in {"crs": crs, **dating}.items() if value}
    changed = [
        source.replace(**given, select=source.select | wanted)
        if source in saved
        else Source(**given | source.to_dict() | {"select": wanted | source.select})
        for source in sources
    ]
    if given.get("step") and not any(source.over for source in changed):
        raise InputError("--step is for a fit over time. Add --over date, or leave it out.")
    if not wanted:
        return changed
    layers = [read_layers(source) for source in changed]
    check_axes(wanted, [layer for own in layers for layer in own])
    return [
        new.replace(select={a: v for a, v in new.select.items() if a in found or a in old.select})
        for old, new, found in zip(sources, changed, map(_axes, layers), strict=True)
    ]


def selection(select: Sequence[str]) -> dict[str, str]:
    pairs = [_pair(text, "--select", "AXIS=VALUE") for text in select]
    if len(dict(pairs)) < len(set(pairs)):
        raise InputError("--select names one axis twice. A layer is one step, so choose one.")
    return dict(pairs)


def _axes(layers: list[Layer]) -> set[str]:
    return {axis for layer in layers if layer.source for axis in layer.source.select}


def _pair(text: str, flag: str, form: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise InputError(f"{flag} {text}: write it as {flag} {form}.")
    return key, value


def _setting(text: str) -> dict[str, Any]:
    """Parse a line of TOML. The shell eats quotation marks, so a bare word counts as a string."""
    key, value = _pair(text, "--set", "SECTION.KEY=VALUE")
    for line in (f"{key} = {value}", f"{key} = {value!r}"):
        try:
            return tomllib.loads(line)
        except tomllib.TOMLDecodeError:
            continue
    raise InputError(
        f"--set {text}: this is not a setting. Write it like tree.levels=6, with quotation marks "
        """around a name that has spaces: 'tree.pull."air temperature"=4'."""
    )


def _merged(values: Any, changes: Any) -> Any:
    if not (isinstance(values, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**values, **{key: _merged(values.get(key), new) for key, new in changes.items()}}
