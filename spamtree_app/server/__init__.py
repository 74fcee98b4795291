"""Serving the page: where it listens, who may open it, and how a session starts."""

from spamtree_app.server.serving import serve

__all__ = ["serve"]
