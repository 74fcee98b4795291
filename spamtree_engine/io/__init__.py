"""Files to layers, and results to files."""
