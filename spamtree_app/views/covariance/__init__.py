"""The Covariance step."""

from spamtree_app.views.covariance.step import CovarianceStep

__all__ = ["CovarianceStep"]
