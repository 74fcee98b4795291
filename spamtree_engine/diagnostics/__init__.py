"""This package compares fitted covariances with the data's, and a tree with the full process."""
