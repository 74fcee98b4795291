"""The solver does the exact Gaussian algebra of a tree: likelihood, gradient and prediction."""
