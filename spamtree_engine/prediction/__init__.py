"""This package turns draws of the parameters into predictions."""
