"""Cross-covariance families, their parameters and their priors."""
