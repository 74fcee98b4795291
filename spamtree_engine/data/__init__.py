"""What was observed, and where."""
