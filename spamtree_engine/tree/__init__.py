"""From a tree design to its cells, knots and leaves."""
