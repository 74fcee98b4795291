"""The Present step."""

from spamtree_app.views.present.step import PresentStep

__all__ = ["PresentStep"]
