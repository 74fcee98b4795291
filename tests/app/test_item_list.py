"""Clicks that were made on a list which the server has changed since."""

from spamtree_app.views.shared.item_list import Action, Item, ItemList


def test_a_late_click_reaches_its_own_item_or_none():
    chosen, removed = [], []
    listed = ItemList(chosen.append, {"remove": Action("Remove", "close", removed.append)})
    listed.display([Item(key, key.upper(), actions=["remove"]) for key in "abc"])
    seen = listed.rows
    listed.display([Item("c", "C", actions=["remove"]), Item("b", "B")])
    for row in seen:
        listed._handle_msg({"key": row["key"]})
        listed._handle_msg({"key": row["key"], "action": row["actions"][0]["name"]})
    assert (chosen, removed) == (["b", "c"], ["c"])
