"""What the dashboard keeps in a run's folder, so that it travels with the run."""

from pathlib import Path
from typing import Any, Self

import param

from spamtree_app.plots.map_view import MapView
from spamtree_app.storage import versioned
from spamtree_engine.frontend import Region, Settings

_FILE = "studio.json"


class Presentation(Settings):
    title = param.String(doc="The name that the user gave the run.")
    region = param.ClassSelector(class_=Region, default=Region(), doc="What is mapped.")
    views = param.List(item_type=MapView, doc="The saved views, in order.")

    @classmethod
    def of(cls, folder: Path) -> Self:
        values = versioned.load(folder / _FILE)
        with versioned.understanding(folder / _FILE):
            return cls.from_dict(values)

    @classmethod
    def amend(cls, folder: Path, **changes: Any) -> Self:
        """Change what is on disk now, which another page may have added to."""
        presentation = cls.of(folder).replace(**changes)
        versioned.save(folder / _FILE, presentation.to_dict())
        return presentation
