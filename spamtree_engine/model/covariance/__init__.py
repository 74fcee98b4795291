"""This package has the cross-covariance families, their parameters and their priors."""
