"""This package helps to choose a tree before a fit, by scoring and searching designs."""
