"""The Maps step."""

from spamtree_app.views.maps.step import MapsStep

__all__ = ["MapsStep"]
