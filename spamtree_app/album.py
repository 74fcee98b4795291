"""What the dashboard keeps in a run's folder, so that it travels with the run."""

from pathlib import Path
from typing import Any, Self

import param

from spamtree_app import stored
from spamtree_app.map_view import MapView
from spamtree_engine.frontend import Region, Settings

_FILE = "studio.json"


class Album(Settings):
    title = param.String(doc="The name that the user gave the run.")
    region = param.ClassSelector(class_=Region, default=Region(), doc="What is mapped.")
    views = param.List(item_type=MapView, doc="The saved views, in order.")

    @classmethod
    def of(cls, folder: Path) -> Self:
        values = stored.load(folder / _FILE)
        with stored.understanding(folder / _FILE):
            return cls.from_dict(values)

    @classmethod
    def amend(cls, folder: Path, **changes: Any) -> Self:
        """Change what is on disk now, which another page may have added to."""
        album = cls.of(folder).replace(**changes)
        stored.save(folder / _FILE, album.to_dict())
        return album
