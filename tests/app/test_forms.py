"""Fields whose changes reach the server late, and together."""

import spamtree_engine as st
from spamtree_app.views.shared.forms import form


def test_keys_that_are_typed_after_enter_are_kept():
    design = st.TreeDesign(knots=8)
    field = form(design, ["knots"])["knots"]
    assert field.value_input == "8"
    field._process_events({"value": "12", "value_input": "1"})
    assert (design.knots, field.value_input) == (12, "1")
    design.knots = 5
    assert field.value_input == "5"


def test_a_menu_shows_the_choice_that_stands_for_none():
    menu = form(st.Model(), ["smoothness"])["smoothness"]
    assert menu.get_root().data.value == "From the data"
