"""This module writes what a notebook shows of an object. All text is escaped here."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

from spamtree_engine.data.notes import split_notes

if TYPE_CHECKING:
    import pandas as pd


def card(
    title: str,
    facts: Mapping[str, object],
    table: "pd.DataFrame | None" = None,
    notes: Iterable[str] = (),
) -> str:
    """Return HTML with a title, the facts that are known, a table, and notes folded away."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(str(fact))}</td></tr>"
        for name, fact in facts.items()
        if fact not in (None, "")
    )
    parts = [f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"]
    warnings, notes = split_notes(notes)
    parts += [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in warnings]
    if table is not None and not table.empty:
        parts.append(table.to_html(index=False, border=0, float_format="{:.4g}".format, na_rep=""))
    if items := [f"<li>{escape(note)}</li>" for note in notes]:
        summary = f"<summary>Notes ({len(items)})</summary>"
        parts.append(f"<details>{summary}<ul>{''.join(items)}</ul></details>")
    # The classes keep MathJax 2 and 3 from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
