"""An open file: how it is read, its layers, and the part that each plays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import spamtree_engine as st
from spamtree_app.state.status import explain
from spamtree_app.storage.folders import confinement, permitted
from spamtree_engine import InputError, Layer, Source
from spamtree_engine.frontend import UnsettledError

Role = Literal["outcome", "covariate", "unused"]

_FEW_LAYERS = 6  # a file with more is seldom meant to be fitted whole


@dataclass(eq=False)
class File:
    """A file and its layers. One that cannot be read stays, so that it can be put right.

    With neither layers nor an error, it has not been read yet.

    roles, transforms: by the layer's name. They include layers that are not being read now.
    joined: the layers that the user has confirmed to be one variable with others of their name.
    setting: the one of its source that would settle the error, if any would.
    displaces: the path of an earlier version, which stays in use until this one can be read.
    """

    source: Source
    layers: Sequence[Layer] = ()
    error: str = ""
    roles: dict[str, Role] = field(default_factory=dict)
    transforms: dict[str, str] = field(default_factory=dict)
    joined: list[str] = field(default_factory=list)
    setting: str = ""
    displaces: str = ""

    @classmethod
    def read(cls, source: Source, *folders: Path) -> "File":
        """Read a source from the folders that a browser may use, and these."""
        try:
            with confinement(*folders):
                layers = st.load(source)
        except UnsettledError as error:
            return cls(source, error=explain(error), setting=error.setting)
        except Exception as error:
            return cls(source, error=explain(error))
        used = layers if len(layers) <= _FEW_LAYERS else layers[:1]
        roles: dict[str, Role] = {x.name: "outcome" if x in used else "unused" for x in layers}
        roles |= {layer.name: "covariate" for layer in used if layer.labels}
        if any(layer.varies_in_time for layer in layers):  # such as a station's height beside them
            roles |= {x.name: "unused" for x in layers if not (x.varies_in_time or x.labels)}
        return cls(source, layers, roles=roles)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "File":
        """Return the file that `to_dict` described, not yet read."""
        roles, transforms = dict(values["roles"]), dict(values["transforms"])
        source, joined = Source.from_dict(values["source"]), list(values.get("joined", []))
        displaces = values.get("displaces", "")
        return cls(source, roles=roles, transforms=transforms, joined=joined, displaces=displaces)

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source.to_dict(),
            "roles": dict(self.roles),
            "transforms": dict(self.transforms),
            "joined": list(self.joined),
            "displaces": self.displaces,
        }

    def unread(self) -> "File":
        """Return a copy of all that the user has said about the file, without its values."""
        return File.from_dict(self.to_dict())

    def read_again(self, given: Sequence["File"] = ()) -> "File":
        """Return the file as it is now, with the same roles and transforms.

        given: those that the server was started on. They may lie anywhere, and a run's own copy
        of its layers serves even if their file is gone.
        """
        named = [other for other in given if other.source.path == self.source.path]
        if same := next((other for other in named if other.source == self.source), None):
            file = File(self.source, same.layers, roles=dict(same.roles))
        else:
            try:
                if not named:
                    permitted(self.source.path)  # the data folder, or a link in it, may change
                file = File.read(self.source, *(x for other in named for x in other.folders))
            except InputError as error:
                file = File(self.source, error=explain(error))
        file.roles |= self.roles
        file.displaces = "" if file.layers else self.displaces
        file.transforms, file.joined = dict(self.transforms), list(self.joined)
        return file

    @property
    def name(self) -> str:
        return Path(self.source.path).name

    @property
    def folders(self) -> list[Path]:
        """Where its layers were read. A file named on the command line may be anywhere."""
        paths = self.source.files().values() if self.layers else ()
        return [Path(path).resolve().parent for path in paths]

    @property
    def logged(self) -> set[str]:
        return {name for name, transform in self.transforms.items() if transform == "log"}

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for layer in self.layers for note in layer.notes))

    @property
    def in_use(self) -> list[Layer]:
        return [layer for layer in self.layers if self.roles[layer.name] != "unused"]

    def playing(self, role: Role) -> list[Layer]:
        return [layer for layer in self.layers if self.roles[layer.name] == role]


def files_of(roles: dict[Layer, Role], transforms: dict[str, str]) -> list[File]:
    """Gather a project's layers by the file, and the way of reading it, that they came from."""
    groups: dict[str, list[Layer]] = {}
    for layer in roles:
        groups.setdefault(repr(source_of(layer).replace(layers=[])), []).append(layer)
    return [
        File(
            joint_source(layers),
            layers,
            roles={layer.name: roles[layer] for layer in layers},
            transforms={x.name: transforms[x.name] for x in layers if x.name in transforms},
        )
        for layers in groups.values()
    ]


def source_of(layer: Layer) -> Source:
    if layer.source is None:
        raise InputError(f"'{layer.name}' was not read from a file. Save it as one and open that.")
    return layer.source


def joint_source(layers: Sequence[Layer]) -> Source:
    """Return the source that reads just these layers, which came from one file."""
    names = (name for layer in layers for name in source_of(layer).layers)
    return source_of(layers[0]).replace(layers=list(dict.fromkeys(names)))
