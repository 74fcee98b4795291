"""This package says what is assumed: the mean, the covariance, the likelihood and the priors."""
