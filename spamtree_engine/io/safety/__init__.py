"""This package keeps a file from doing harm, by limits, confinement and isolation."""
