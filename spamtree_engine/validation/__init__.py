"""This package predicts observations that a model has not seen, and scores the results."""
