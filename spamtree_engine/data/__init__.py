"""This package says what was observed, and where."""
