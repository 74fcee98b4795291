"""Two maps, one over the other, and the handle that swipes between them."""

from typing import Any

import panel as pn
from panel.custom import JSComponent

from spamtree_app.views.shared.parts import FULL, STYLESHEETS, column


class Handle(JSComponent):
    """It needs nothing from the server."""

    _esm = """
    export function render({el}) {
      el.innerHTML = `<div class="divider"></div>
        <input class="handle" type="range" step="0.5" aria-label="Swipe">`
      const stack = () => el.getRootNode().host.getRootNode().host
      el.oninput = ({target}) => stack().style.setProperty("--swipe", `${target.value}%`)
    }
    """


def swiped(under: Any, over: Any) -> pn.Column:
    handle = Handle(stylesheets=STYLESHEETS, **FULL)
    return column(under, column(over, kind="cover", **FULL), handle, kind="swipe", **FULL)
