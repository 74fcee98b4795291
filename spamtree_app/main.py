"""The dashboard, for `panel serve spamtree_app/main.py`."""

from spamtree_app.views.page import TITLE, new_session

new_session().servable(title=TITLE)
