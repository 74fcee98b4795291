"""This package grows a tree design into cells, knots and leaves."""
