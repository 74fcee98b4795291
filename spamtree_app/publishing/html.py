"""HTML in which users' text stays text."""

from html import escape


def tag(name: str, text: str, kind: str = "") -> str:
    """Return an element whose content is only ever text."""
    return f'<{name} class="{kind}">{escape(text)}</{name}>'
