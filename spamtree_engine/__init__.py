"""Spatial Multivariate Trees."""
