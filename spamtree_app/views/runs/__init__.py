"""The Runs step."""

from spamtree_app.views.runs.step import RunsStep

__all__ = ["RunsStep"]
