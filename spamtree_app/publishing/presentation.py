"""What the dashboard keeps in a run's folder, so that it travels with the run."""

import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import param
from filelock import FileLock

from spamtree_app.plots.map_view import MapView
from spamtree_app.storage import versioned
from spamtree_engine.frontend import Region, Settings

_FILE, _LOCK = "studio.json", "studio.lock"


class Presentation(Settings):
    """A run's name, its area to predict, and its slides.

    A slide is a view with an identifier and an area of its own. Its automatic colour range follows
    from that area, so nothing that is done outside a slide changes it. Slides are addressed by
    identifier and never by position, which another page may have changed.
    """

    title = param.String(doc="The name that the user gave the run.")
    region = param.ClassSelector(class_=Region, default=Region(), doc="The area to predict.")
    views = param.List(item_type=MapView, doc="Every slide in order, the removed ones included.")
    removed = param.List(item_type=str, doc="The identifiers of the slides that were removed.")
    areas = param.Dict(default={}, doc="The slides' regions by key, since a mask can be large.")

    @classmethod
    def of(cls, folder: Path) -> Self:
        """Read the presentation of the run in a folder."""
        values = versioned.load(folder / _FILE)
        with versioned.understanding(folder / _FILE):
            presentation = cls.from_dict(values)
            for region in presentation.areas.values():
                Region.from_dict(region)
            presentation._upgrade()
        return presentation

    @classmethod
    @contextmanager
    def editing(cls, folder: Path) -> Iterator[Self]:
        """Yield what is on disk now, and save it afterwards. Other writers wait meanwhile."""
        with FileLock(folder / _LOCK):
            yield (presentation := cls.of(folder))
            versioned.save(folder / _FILE, presentation.to_dict())

    @classmethod
    def amend(cls, folder: Path, **changes: Any) -> Self:
        """Change some settings of the presentation on disk, and return it."""
        with cls.editing(folder) as presentation:
            presentation.param.update(changes)
        return presentation

    @property
    def slides(self) -> list[MapView]:
        """The slides of the talk, in order."""
        return [view for view in self.views if view.slide not in self.removed]

    def find(self, identifier: str) -> MapView | None:
        """Return the slide of the talk with that identifier, if there is one."""
        return next((view for view in self.slides if view.slide == identifier), None)

    def neighbour(self, identifier: str, *, after: bool) -> MapView | None:
        """Return the slide of the talk that follows or precedes one, which may be a removed one."""
        order = self.views if after else self.views[::-1]
        beyond = order[self._identifiers(order).index(identifier) + 1 :]
        return next((view for view in beyond if view.slide not in self.removed), None)

    def knows(self, identifier: str) -> bool:
        """Return whether there is such a slide, in the talk or removed from it."""
        return identifier in self._identifiers(self.views)

    def region_of(self, view: MapView) -> Region:
        """Return the cells that a view maps: its own, or else the area to predict."""
        return Region.from_dict(self.areas[view.area]) if view.area in self.areas else self.region

    def add(self, view: MapView, region: Region) -> MapView:
        """Add a slide at the end, and return it."""
        slide = view.replace(slide=secrets.token_hex(4), area=self._store(region))
        self.views.append(slide)
        return slide

    def revise(self, original: MapView, view: MapView, region: Region) -> MapView:
        """Put a view in the place of a slide, and return it.

        If another page has changed or removed the original, the view is added as a new slide.
        """
        if original not in self.slides:
            return self.add(view, region)
        slide = view.replace(slide=original.slide, area=self._store(region))
        self.views[self.views.index(original)] = slide
        return slide

    def move(self, identifier: str, *, later: bool) -> None:
        """Swap a slide with its neighbour in the talk."""
        if (slide := self.find(identifier)) and (other := self.neighbour(identifier, after=later)):
            here, there = self.views.index(slide), self.views.index(other)
            self.views[here], self.views[there] = other, slide

    def remove(self, identifier: str) -> None:
        """Take a slide out of the talk. It keeps its place, in case it is restored."""
        if self.find(identifier):
            self.removed.append(identifier)

    def restore(self, identifier: str) -> None:
        """Put a removed slide back where it was."""
        self.removed = [other for other in self.removed if other != identifier]

    def delete(self, identifier: str) -> None:
        """Delete a removed slide for good."""
        if identifier in self.removed:
            self.views = [view for view in self.views if view.slide != identifier]
            self.removed.remove(identifier)

    def _upgrade(self) -> None:
        """Fill in what format 1 lacks. Its slides all showed the run's area."""
        box = self.region.box
        if box and box[2] < box[0]:  # it goes eastward across the date line, however far that is
            box[2] += 360
        for number, view in enumerate(self.views, 1):
            if not view.slide:
                view.param.update(slide=str(number), area=self._store(self.region))

    def _store(self, region: Region) -> str:
        """Keep a region among the areas, once, and return its key."""
        key = hashlib.sha256(repr(region).encode()).hexdigest()[:8]
        self.areas[key] = region.to_dict()
        return key

    @staticmethod
    def _identifiers(views: list[MapView]) -> list[str]:
        return [view.slide for view in views]
