"""Two maps, one over the other, and the handle that swipes between them."""

from typing import Any

import panel as pn
from panel.custom import JSComponent

from spamtree_app.views.shared.parts import FULL, STYLESHEETS, column


class Handle(JSComponent):
    """The handle of a swipe, which works in the browser alone.

    It lets go of the keyboard after a drag, so that the arrow keys still steer a talk.
    """

    _esm = """
    export function render({el}) {
      el.innerHTML = `<div class="divider"></div>
        <input class="grip" type="range" step="0.5" aria-label="Swipe">`
      const stack = () => el.getRootNode().host.getRootNode().host
      el.oninput = ({target}) => stack().style.setProperty("--swipe", `${target.value}%`)
      el.onpointerup = ({target}) => target.blur()
    }
    """


def swiped(under: Any, over: Any) -> pn.Column:
    """Return two maps in one place, with `over` to the left of the handle."""
    handle = Handle(css_classes=["swiper"], stylesheets=STYLESHEETS, **FULL)
    return column(under, column(over, kind="cover", **FULL), handle, kind="swipe", **FULL)
