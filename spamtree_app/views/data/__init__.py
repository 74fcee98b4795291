"""The Data step."""

from spamtree_app.views.data.step import DataStep

__all__ = ["DataStep"]
