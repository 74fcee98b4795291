"""A project describes an analysis, and is kept in a TOML file."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from operator import eq
from pathlib import Path, PureWindowsPath
from typing import Self

import param
import tomli_w

from spamtree_engine.data.joins import distinct_roles
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.inference.settings import Inference
from spamtree_engine.io import check_axes, read_layers
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.runs.store.files import check_format, write_text
from spamtree_engine.settings import Settings

FORMAT = 3  # a file of an earlier format lacks some settings, and takes their defaults


class Project(Settings):
    """A project is everything that a fit depends on. Every front end runs one."""

    outcomes = param.List(item_type=Source, doc="The layers to map.")
    covariates = param.List(item_type=Source, doc="The layers that help to explain them.")
    unused = param.List(
        item_type=Source, doc="Layers for the dashboard to offer. No fit reads them."
    )
    tree = param.ClassSelector(class_=TreeDesign, default=TreeDesign())
    model = param.ClassSelector(class_=Model, default=Model())
    inference = param.ClassSelector(class_=Inference, default=Inference())

    @classmethod
    def of(
        cls,
        outcomes: Sequence[Layer],
        covariates: Sequence[Layer],
        tree: TreeDesign,
        model: Model,
        inference: Inference,
    ) -> Self:
        """Return the project that fits some layers. It names only those that came from files."""
        return cls(
            outcomes=[layer.source for layer in outcomes if layer.source],
            covariates=[layer.source for layer in covariates if layer.source],
            tree=tree,
            model=model,
            inference=inference,
        )

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Read a project file. Relative paths in it start from the file's own folder."""
        path = Path(path)
        try:
            return cls.parse(path.read_bytes()).anchored(path.parent)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the path.") from error
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    @classmethod
    def parse(cls, raw: bytes) -> Self:
        """Read the contents of a project file. Its paths stay as written, and need not exist."""
        try:
            encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            values = tomllib.loads(re.sub("\r\n?", "\n", raw.decode(encoding)))
            _check_integers(values)
            check_format(values.pop("format", FORMAT), FORMAT)
            return cls.from_dict(values)
        except UnicodeDecodeError as error:
            raise InputError("this is not UTF-8 text. Save it as UTF-8.") from error
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            advice = "Correct it."
            if "\xa0".encode() in raw:
                advice = "It has no-break spaces, as text from a web page may: type them anew."
            raise InputError(f"this is not valid TOML: {error}. {advice}") from error

    def matched(self, files: Iterable[Path]) -> tuple[Self, list[str]]:
        """Return a copy that reads these files in place of those with the same names.

        The second result lists the paths, as written, that no file matches; they stay as they are.
        A pattern matches the files that fit it. Folders count only to tell namesakes apart.
        """
        files, sources = list(files), [*self.outcomes, *self.covariates, *self.unused]
        written = dict.fromkeys(Path(path) for each in sources for path in each.files().values())
        found = {path: match for path in written if (match := _namesake(path, files))}
        for path, match in found.items():
            if rivals := [str(x) for x in found if x != path and found[x] == match]:
                raise InputError(
                    f"The project names both {path} and {rivals[0]}, and '{match.name}' could be"
                    " either. Give the files different names, in the project too."
                )
        copy = self.with_files(lambda path: found.get(path, path))
        return copy, [str(path) for path in written if path not in found]

    def anchored(self, folder: Path) -> Self:
        """Return a copy whose relative paths are made absolute, starting from `folder`."""
        # Path's own expansion fails on a name like "~$file.xlsx".
        return self.with_files(
            lambda path: os.path.normpath(folder.absolute() / os.path.expanduser(path))  # noqa: PTH111
        )

    def with_files(self, change: Callable[[Path], Path | str]) -> Self:
        """Return a copy with each path of each source changed."""
        return self.replace(
            outcomes=[source.with_files(change) for source in self.outcomes],
            covariates=[source.with_files(change) for source in self.covariates],
            unused=[source.with_files(change) for source in self.unused],
        )

    def to_toml(self) -> str:
        values = {key: value for key, value in self.to_dict().items() if value or key != "unused"}
        return tomli_w.dumps({"format": FORMAT, **values})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a project file. Inputs in or below its folder are named relative to it."""
        folder = Path(path).absolute().parent
        copy = self.anchored(Path.cwd()).with_files(
            lambda file: (
                file.relative_to(folder).as_posix() if file.is_relative_to(folder) else file
            )
        )
        write_text(Path(path), copy.to_toml())

    def read(self) -> tuple[list[Layer], list[Layer]]:
        """Read the outcome and the covariate layers. A name given as both is a covariate."""
        outcomes, covariates = (
            [layer for source in sources for layer in read_layers(source)]
            for sources in (self.outcomes, self.covariates)
        )
        check_axes((), outcomes, next((x.over for x in self.outcomes if x.over), None))
        return distinct_roles(outcomes, covariates)


def _namesake(path: Path, files: list[Path]) -> Path | None:
    """Return the file, or the pattern among files, that ends most like a path of any system."""
    *folders, name = PureWindowsPath(path).parts or [""]
    fitting = [file for file in files if file.name == name or fnmatchcase(file.name, name)]

    def shared_folders(file: Path) -> int:
        return len(list(takewhile(bool, map(eq, folders[::-1], file.parent.parts[::-1]))))

    return max(fitting, key=shared_folders).with_name(name) if fitting else None


def _check_integers(value: object) -> None:
    """Refuse integers beyond TOML's 64 bits, which Python's reader would take."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_integers(item)
    elif isinstance(value, int) and abs(value) > 2**63:
        raise ValueError("a whole number is too large")
