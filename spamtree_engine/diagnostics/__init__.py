"""Fitted covariances against the data's, and a tree against the full process."""
