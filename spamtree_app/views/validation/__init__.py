"""The Validation step."""

from spamtree_app.views.validation.step import ValidationStep

__all__ = ["ValidationStep"]
