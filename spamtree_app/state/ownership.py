"""What each piece of a page's work belongs to, and so what becomes of it when that changes.

| piece                                  | belongs to   | when that changes                       |
|----------------------------------------|--------------|-----------------------------------------|
| reading answers (CRS, crop, date…)     | a file       | its next version is read with them      |
| role, transform, consent to a join     | a layer      | they follow it to a new name            |
| pull, kind, effects, what is left out  | a variable   | they follow it to a new name            |
| pins                                   | observations | they go when those go                   |
| files, tree design, kept designs, model| a data set   | each has its own, and keeps them        |
| name, area, slides, validation         | a run        | they are in its folder                  |
| title, caption, colour range, threshold| a view       | they go with its variable (`MapView`)   |
| an error                               | a control    | it goes when that is used again, or the |
|                                        |              | step, the data set or the run changes   |
| method, cluster, theme, step, open run | the page     | nothing else changes them               |

A piece whose owner is only away, such as the role of a layer whose file cannot be read today, waits
for it. The data sets are the samples and the user's own files.
"""

import fnmatch
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.state.files import File, source_of
from spamtree_app.storage.folders import uploads_folder
from spamtree_engine import Layer, Source
from spamtree_engine.frontend import Floats, is_pattern, subjects

EFFECTS = ("smooth", "varying", "categorical")  # the model's lists of covariates

_BY_NAME = ("leave_out", "likelihoods", "errors", "exposures", "station_columns")
_PIN_TOLERANCE = 0.01  # of the width of a variable's observations


def next_version(file: File, paths: Sequence[Path]) -> Source | None:
    """Return a file's source with any of these paths that are newer versions of what it reads.

    An upload succeeds an upload of its name, or a file of its name that could not be read.
    """

    def successor(old: Path) -> Path | None:
        for new in paths:
            uploaded = [path.is_relative_to(uploads_folder()) for path in (old, new)]
            if new.parent == old.parent or (uploaded[1] and (uploaded[0] or not file.layers)):
                sent = {path.name for path in paths if path.parent == new.parent}
                if (names := _names(old)) and names <= sent:
                    return new.with_name(old.name)
        return None

    if not any(successor(Path(path)) for path in file.source.files().values()):
        return None
    return file.source.with_files(lambda old: successor(old) or old)


def reads(source: Source, path: Path) -> bool:
    """Return whether a source draws on a file: as its own, a tile, its stations or its mask."""
    named = map(Path, source.files().values())
    return any(own.parent == path.parent and path.name in _names(own) for own in named)


def _names(path: Path) -> set[str]:
    if not is_pattern(str(path)) or path.exists():
        return {path.name}
    return set(fnmatch.filter((other.name for other in path.parent.glob("*")), path.name))


def inherit(new: File, old: File) -> dict[str, str]:
    """Give a file the roles and transforms of its earlier reading. Returns {old name: new name}."""
    earlier = {tuple(source_of(x).layers): x.name for x in old.layers}
    renamed = {earlier.get(tuple(source_of(x).layers), x.name): x.name for x in new.layers}
    if len(old.layers) == len(new.layers) == 1 and old.name != new.name:  # named after its file
        renamed = {old.layers[0].name: new.layers[0].name}
    renamed = {before: now for before, now in renamed.items() if before != now}
    new.roles |= old.roles | _renamed(old.roles, renamed)
    new.transforms = old.transforms | _renamed(old.transforms, renamed)
    new.joined = list(old.joined)
    return renamed


@dataclass(frozen=True)
class Choices:
    """The settings that belong to a data set."""

    design: st.TreeDesign = field(default_factory=st.TreeDesign)
    model: st.Model = field(default_factory=st.Model)
    kept: dict[str, st.TreeDesign] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        kept = {name: st.TreeDesign.from_dict(design) for name, design in values["kept"].items()}
        design, model = st.TreeDesign.from_dict(values["design"]), values["model"]
        return cls(design, st.Model.from_dict(model), kept)

    def to_dict(self) -> dict[str, Any]:
        kept = {name: design.to_dict() for name, design in self.kept.items()}
        return {"design": self.design.to_dict(), "model": self.model.to_dict(), "kept": kept}

    def following(self, renamed: Mapping[str, str], layers: Iterable[Layer]) -> "Choices":
        """Return a copy for variables with new names, and for these new layers of them."""
        observed: dict[str, list[Layer]] = {}
        for layer in layers:
            observed.setdefault(layer.name, []).append(layer)

        def names(own: Iterable[str]) -> list[str]:
            return [renamed.get(name, name) for name in own]

        def parameter(name: str) -> str:
            return f"{name.partition('[')[0]}[{','.join(names(subjects(name)))}]".removesuffix("[]")

        def followed(design: st.TreeDesign) -> st.TreeDesign:
            pinned = _renamed(design.pinned, renamed)
            for name in pinned.keys() & observed.keys():
                pinned[name] = _still_observed(pinned[name], observed[name])
            pull = _renamed(design.pull, renamed)
            return design.replace(pull=pull, top=names(design.top), pinned=pinned)

        explained = {name: names(own) for name, own in self.model.covariates.items()}
        model = self.model.replace(
            fixed={parameter(name): value for name, value in self.model.fixed.items()},
            covariates=_renamed(explained, renamed),
            **{setting: _renamed(getattr(self.model, setting), renamed) for setting in _BY_NAME},
            **{use: names(getattr(self.model, use)) for use in EFFECTS},
        )
        return Choices(followed(self.design), model, {k: followed(d) for k, d in self.kept.items()})


def leave_run(view: MapView, old: st.Run, new: st.Run | None) -> None:
    """Make a view fit for another run. A new fit of the same data keeps its words and places."""
    former = view.forget("run")
    if new and new.project.outcomes == old.project.outcomes:
        view.param.update({k: own for k, own in former.items() if k not in ("area", "slide")})


def in_force(design: st.TreeDesign, outcomes: Sequence[str]) -> st.TreeDesign:
    """Return a design without what it says about variables that are not outcomes now."""
    return design.replace(
        pull={name: pull for name, pull in design.pull.items() if name in outcomes},
        pinned={name: at for name, at in design.pinned.items() if name in outcomes and at},
        top=[name for name in design.top if name in outcomes],
    )


def _renamed(table: Mapping[str, Any], renamed: Mapping[str, str]) -> dict[str, Any]:
    others = {name: value for name, value in table.items() if name not in renamed}
    return others | {now: table[before] for before, now in renamed.items() if before in table}


def _still_observed(pins: list[list[float]], layers: Sequence[Layer]) -> list[list[float]]:
    if not pins:
        return []
    places = np.vstack([_places(layer) for layer in layers])
    distances, _ = KDTree(places).query(pins)
    reach = _PIN_TOLERANCE * np.ptp(places, axis=0).max()
    return [pin for pin, distance in zip(pins, distances, strict=True) if distance <= reach]


def _places(layer: Layer) -> Floats:
    places, _ = layer.observations()
    pairs = np.column_stack(places.lonlat() if places.crs else (places.x, places.y))
    return pairs[np.isfinite(pairs).all(axis=1)]
