"""The fast passes over a tree, compiled by Numba."""
