"""This package reads and writes project files and run folders, of every format."""
