"""Layers as read, and the standardised data set that a model sees."""
