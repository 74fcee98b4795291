"""This package has the terms of a variable's mean, Xβ. Every mean also has an intercept."""
