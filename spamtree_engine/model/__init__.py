"""What is assumed: the mean, the covariance, the likelihood and their priors."""
