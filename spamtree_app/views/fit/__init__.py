"""The Fit step."""

from spamtree_app.views.fit.step import FitStep

__all__ = ["FitStep"]
