"""Inference turns a log posterior with a gradient into draws of the parameters."""
