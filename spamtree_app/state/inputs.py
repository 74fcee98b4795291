"""The files that a session has open, and the part that each layer plays."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import param

import spamtree_engine as st
from spamtree_app.state.status import explain
from spamtree_app.storage.folders import confinement, uploads_folder
from spamtree_app.storage.samples import Sample
from spamtree_engine.frontend import InputError, Layer, Source, UnsettledError

Role = Literal["outcome", "covariate", "unused"]

_FEW_LAYERS = 6  # a file with more is seldom meant to be fitted whole


@dataclass(eq=False)
class File:
    """A file and its layers. One that cannot be read stays, so that its source can be mended.

    setting: the one of its source that would settle the error, if any would.
    """

    source: Source
    layers: Sequence[Layer] = ()
    error: str = ""
    roles: dict[str, Role] = field(default_factory=dict)
    transforms: dict[str, str] = field(default_factory=dict)
    setting: str = ""

    @classmethod
    def read(cls, source: Source, *folders: Path) -> "File":
        """From the folders that a browser may use, and these."""
        try:
            with confinement(*folders):
                layers = st.load(source)
        except UnsettledError as error:
            return cls(source, error=str(error), setting=error.setting)
        except Exception as error:
            return cls(source, error=explain(error))
        used = layers if len(layers) <= _FEW_LAYERS else layers[:1]
        roles: dict[str, Role] = {x.name: "outcome" if x in used else "unused" for x in layers}
        return cls(source, layers, roles=roles)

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

    def is_version_of(self, other: "File") -> bool:
        paths = {Path(self.source.path), Path(other.source.path)}
        uploaded = all(path.is_relative_to(uploads_folder()) for path in paths)
        return len(paths) == 1 or (uploaded and self.name == other.name)

    def inherit(self, earlier: "File") -> None:
        self.roles |= {name: role for name, role in earlier.roles.items() if name in self.roles}
        self.transforms = {n: t for n, t in earlier.transforms.items() if n in self.roles}


def files_of(outcomes: Sequence[Layer], covariates: Sequence[Layer], model: st.Model) -> list[File]:
    """A project's layers, gathered by the file that they came from."""
    groups: dict[str, list[Layer]] = {}
    for layer in (*outcomes, *covariates):
        groups.setdefault(repr(source_of(layer).replace(layers=[])), []).append(layer)
    return [
        File(
            source_of(layers[0]).replace(layers=[n for x in layers for n in source_of(x).layers]),
            layers,
            roles={x.name: "covariate" if x in covariates else "outcome" for x in layers},
            transforms={n: t for n, t in model.transforms.items() if n in (x.name for x in layers)},
        )
        for layers in groups.values()
    ]


def source_of(layer: Layer) -> Source:
    if layer.source is None:
        raise InputError(f"'{layer.name}' was not read from a file. Save it as one and open that.")
    return layer.source


class Inputs(param.Parameterized):
    """Either a sample or the user's own files, never both. A sample only hides the user's files."""

    sample = param.ClassSelector(class_=Sample, default=None)
    own = param.List(item_type=File)
    reassigned = param.Event(doc="A role or a transform has changed.")

    def __init__(self) -> None:
        super().__init__()
        self.sample_files: list[File] = []

    @property
    def files(self) -> list[File]:
        """The files to list, those that could not be read first."""
        failed = [file for file in self.own if not file.layers]
        active = self.sample_files if self.sample else self.own
        return failed + [file for file in active if file.layers]

    def layers(self, role: Role | None = None) -> list[Layer]:
        pairs = ((layer, file.roles[layer.name]) for file in self.files for layer in file.layers)
        return [layer for layer, played in pairs if role in (None, played)]

    def names(self, role: Role) -> list[str]:
        return list(dict.fromkeys(layer.name for layer in self.layers(role)))

    def transforms(self) -> dict[str, str]:
        chosen = {name: how for file in self.files for name, how in file.transforms.items()}
        return {name: chosen[name] for name in self.names("outcome") if chosen.get(name)}

    def assign(self, file: File, name: str, role: Role) -> None:
        file.roles[name] = role
        self.param.trigger("reassigned")

    def transform(self, name: str, transform: str) -> None:
        """Layers of one name are one variable, and have one transform; "" for none."""
        for file in self.files:
            if name in file.roles:
                file.transforms[name] = transform
        self.param.trigger("reassigned")

    def take_logs(self, name: str, wanted: bool) -> None:
        if wanted or any(name in file.logged for file in self.files):  # another transform stays
            self.transform(name, "log" * wanted)

    def show_sample(self, sample: Sample, files: list[File]) -> None:
        self.sample_files = files
        self.sample = sample

    async def add(self, sources: Iterable[Source]) -> None:
        """Read files. The sample gives way as soon as one of them can be read."""
        new = [await asyncio.to_thread(File.read, source) for source in sources]
        own = list(self.own)
        for file in new:
            for earlier in [other for other in own if file.is_version_of(other)]:
                if file.layers or not earlier.layers:
                    file.inherit(earlier)
                    own.remove(earlier)
            own.append(file)
        readable = any(file.layers for file in new)
        self.param.update(own=own, sample=None if readable else self.sample)

    def settle(self, file: File, new: File) -> None:
        """Take another reading of a file, in place of it and of the files that it now draws on."""
        new.inherit(file)
        companions = {new.source.stations, new.source.mask_file}
        pattern = Path(new.source.path)

        def is_absorbed(other: File) -> bool:
            path = Path(other.source.path)
            is_tile = path.parent == pattern.parent and path != pattern and path.match(pattern.name)
            return is_tile or other.source.path in companions

        own = [
            new if old is file else old for old in self.own if old is file or not is_absorbed(old)
        ]
        self.param.update(own=own, sample=self.sample if new.error else None)

    def remove(self, file: File) -> None:
        self.own = [other for other in self.own if other is not file]
