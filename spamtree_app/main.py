"""The dashboard, for `panel serve spamtree_app/main.py`."""

from spamtree_app.server import hosting
from spamtree_app.server.session import TITLE, new_session

hosting.prepare()
new_session().servable(title=TITLE)
