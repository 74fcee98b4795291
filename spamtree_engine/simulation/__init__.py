"""Simulated data sets, with the truth kept for comparison."""
