"""The dashboard, for `panel serve spamtree_app/main.py`."""

from spamtree_app.server.panel_serve import start_session

start_session()
