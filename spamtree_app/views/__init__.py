"""The page, and one module for each of its steps."""
