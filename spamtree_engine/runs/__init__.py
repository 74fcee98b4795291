"""This package has project files, run folders and the processes that fill them."""
