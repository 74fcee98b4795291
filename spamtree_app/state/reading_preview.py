"""Trying out how to read a file, before the page takes it that way."""

import asyncio
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from spamtree_app.publishing.readings import LABELS
from spamtree_app.state.files import File
from spamtree_app.state.inputs import Inputs
from spamtree_app.state.status import explain
from spamtree_app.storage import folders
from spamtree_engine import InputError, Source
from spamtree_engine.frontend import Survey, UnsettledError, is_pattern, survey

_DECIMAL_COMMA = re.compile(r"\s*[-−+<>]?\d+,\d+\s*")
_OTHER_FILES = ("stations", "mask_file")
# These change which columns and steps a file has to offer.
_STRUCTURE = (
    "path",
    "select",
    "layers",
    "coordinates",
    "stations",
    "encoding",
    "date_order",
    "over",
)


class ReadingPreview:
    """Reads a file with each new set of answers.

    draft: the file as the latest answers read it.
    survey: what it offers to choose from.
    """

    def __init__(self, inputs: Inputs, file: File) -> None:
        self._inputs, self.file = inputs, file
        self.draft = file
        self.survey = Survey()
        self._surveyed: object = None

    @property
    def companions(self) -> dict[str, str]:
        """The paths that may give its stations or its mask, by name: those of open files."""
        sources = (file.source for file in (*self._inputs.own, self.file))
        return {Path(path).name: path for source in sources for path in source.files().values()}

    async def look(self) -> None:
        source = self.draft.source
        if (key := [getattr(source, name) for name in _STRUCTURE]) != self._surveyed:
            with folders.confinement(*self.file.folders):
                self.survey, self._surveyed = await asyncio.to_thread(_survey, source), key

    async def answer(self, texts: Mapping[str, str], **settings: object) -> None:
        """Read the file with some settings as they were typed, and others as they are."""
        try:
            source = self._source(texts).replace(**settings)
        except InputError as error:
            self.draft = File(self.draft.source, error=explain(error))
            self.draft.setting = error.setting if isinstance(error, UnsettledError) else ""
            return
        if source != self.draft.source or self.draft.error:
            self.draft = await asyncio.to_thread(File.read, source, *self.file.folders)
            await self.look()

    def _source(self, texts: Mapping[str, str]) -> Source:
        for setting in _OTHER_FILES:
            if texts.get(setting, "") not in ("", *self.companions.values()):
                raise InputError("Choose one of the open files, or open the one you need first.")
        # A code is typed as the preview shows it, so in such a file "-88,8" is one number.
        cells = (cell for row in self.survey.rows or () for cell in row)
        comma = texts.get("decimal") == "comma" or any(map(_DECIMAL_COMMA.fullmatch, cells))
        values = {}
        for key in texts.keys() - {"path"}:
            try:
                values[key] = Source.value_of(key, texts[key], decimal_comma=comma)
            except InputError as error:
                words = str(error).replace(f"The setting '{key}'", f"“{LABELS[key]}”")
                raise UnsettledError(words, key) from error
        path = Path(self.file.source.path)
        if (name := texts.get("path", "").strip() or path.name) != path.name:
            if Path(name).name != name or not is_pattern(name):
                raise InputError("Give a pattern for the tiles in its folder, such as lst_*.tif.")
            folders.permitted(path.parent)
        return self.file.source.replace(path=str(path.with_name(name)), **values)


def _survey(source: Source) -> Survey:
    """Survey a file, with all the steps of an axis even if one of them is chosen."""
    found = survey(source)
    axes = dict(found.axes)
    for axis in source.select:
        others = {name: step for name, step in source.select.items() if name != axis}
        if len(axes.get(axis, ())) < 2 and axis in (
            free := survey(source.replace(select=others)).axes
        ):
            axes[axis] = free[axis]
    return replace(found, axes=axes)
