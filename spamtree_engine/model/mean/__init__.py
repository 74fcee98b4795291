"""The terms of a variable's mean, Xβ. Every mean also has an intercept."""
