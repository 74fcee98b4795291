"""Exact Gaussian algebra on a tree: arrays in, arrays out."""
