"""This package is the `spamtree` command."""

from spamtree_app.cli.commands import main

__all__ = ["main"]
