"""Trying out how to read a file, before the session takes it that way. It needs no browser."""

import asyncio
from collections.abc import Mapping
from pathlib import Path

from spamtree_app.state.inputs import File, Inputs
from spamtree_app.storage import folders
from spamtree_engine.frontend import InputError, Source, Survey, is_pattern, survey

_OTHER_FILES = ("stations", "mask_file")
# These change which columns and steps a file has to offer.
_STRUCTURE = ("path", "select", "layers", "coordinates", "stations", "encoding", "date_order")


class ReadingPreview:
    """draft: the file as the latest answers read it. survey: what it offers to choose from."""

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
                self.survey, self._surveyed = await asyncio.to_thread(survey, source), key

    async def answer(self, texts: Mapping[str, str], **settings: object) -> None:
        """Read the file with some settings as they were typed, and others as they are."""
        try:
            source = self._source(texts).replace(**settings)
        except InputError as error:
            self.draft = File(self.draft.source, error=str(error))
            return
        if source != self.draft.source or self.draft.error:
            self.draft = await asyncio.to_thread(File.read, source, *self.file.folders)
            await self.look()

    def _source(self, texts: Mapping[str, str]) -> Source:
        for setting in _OTHER_FILES:
            if texts.get(setting, "") not in ("", *self.companions.values()):
                raise InputError("Choose one of the open files, or open the one you need first.")
        values = {key: Source.value_of(key, text) for key, text in texts.items() if key != "path"}
        path = Path(self.file.source.path)
        if (name := texts.get("path", "").strip() or path.name) != path.name:
            if Path(name).name != name or not is_pattern(name):
                raise InputError("Give a pattern for the tiles in its folder, such as lst_*.tif.")
            folders.permitted(path.parent)
        return self.file.source.replace(path=str(path.with_name(name)), **values)
