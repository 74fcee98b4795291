"""Measurements of accuracy and speed. See docs/performance.md."""
