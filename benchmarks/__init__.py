"""These scripts measure accuracy and speed. See docs/performance.md."""
