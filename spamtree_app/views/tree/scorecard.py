"""Who holds each level, at once; and how good and how costly the design is, a little later."""

import asyncio
from html import escape
from typing import Any

import numpy as np
import panel as pn

from spamtree_app.plots.style import variable_colours
from spamtree_app.publishing.tables import number, roughly, tiles
from spamtree_app.state.designer import Designer
from spamtree_app.state.jobs import Newest
from spamtree_app.state.status import explain
from spamtree_app.views.shared import parts
from spamtree_engine.frontend import Bools, Tree, TreeScore

_HEAD_START = 0.4  # seconds in which the map is drawn first
_BASES = {
    True: "Judged with the parameters of the open fit.",
    False: "Judged with parameters guessed from the data. After a fit, its own are used.",
}


class Scorecard(pn.viewable.Viewer):
    def __init__(self, designer: Designer) -> None:
        super().__init__()
        self._designer = designer
        self._worker, self._rescore = Newest(), parts.Latest(self._score)
        self._shares, self._card = parts.markup(), parts.markup(parts.tag("p", "Scoring…", "hint"))
        self._layout = parts.column(
            parts.heading("Who holds each level"),
            self._shares,
            parts.heading("Scorecard"),
            self._card,
            kind="stack aside",
            sizing_mode="stretch_height",
            width=270,
        )
        designer.param.watch(self._follow, "tree")

    def cancel(self) -> None:
        self._worker.cancel()
        self._card.styles = {"opacity": "0.35"}

    def __panel__(self) -> pn.Column:
        return self._layout

    def _follow(self, event: Any) -> None:
        self._shares.object = shares(event.new)
        self._rescore.request()

    async def _score(self) -> None:
        designer, tree = self._designer, self._designer.tree
        await asyncio.sleep(_HEAD_START)
        if tree is not designer.tree or designer.studio.step != "Tree":
            return
        with designer.studio.status.busy("Scoring the design"):
            try:
                judge = await designer.judge()
                score = await designer.score(designer.studio.design, self._worker)
                html = score and scorecard(score, judge.dataset.names, fitted=judge.fitted)
            except Exception as error:
                html = parts.notice(explain(error), "warning")
            if html and tree is designer.tree:
                self._card.param.update(object=html, styles={"opacity": "1"})


def shares(tree: Tree) -> str:
    """For each level, and for the leaves, a bar of each variable's share and the count."""
    colours = variable_colours(tree.dataset.names)
    rows = []
    for index, counts in enumerate(tree.knot_counts()):
        bar = "".join(
            f'<i style="flex:{count};background:{colour}" title="{escape(name)}: {count:,}"></i>'
            for (name, colour), count in zip(colours.items(), counts, strict=True)
        )
        label = "Leaves" if index == tree.levels else f"Level {index + 1}"
        total = parts.tag("span", f"{np.sum(counts):,}")
        rows.append(f"{parts.tag('span', label)}<div>{bar}</div>{total}")
    key = "".join(parts.swatch(*pair) for pair in colours.items())
    return f'<p>{key}</p><div class="shares">{"".join(rows)}</div>'


def scorecard(score: TreeScore, names: list[str], *, fitted: bool) -> str:
    (nats, sites, sampled), cost, sparsity = score.divergence, score.cost, score.sparsity
    figures = {
        "divergence": loss(score.loss),
        "to fit": roughly(cost.seconds),
        "memory": f"{number(cost.gigabytes, 2)} GB",
    }
    own = zip(variable_colours(names).items(), 1000 * nats / sites, strict=True)
    rows = (f"<tr><td>{parts.swatch(*key)}</td><td>{loss(value)}</td></tr>" for key, value in own)
    basis = "" if sampled == sites.sum() else f" Estimated from {sampled:,} of the sites."
    meaning = "Divergence from the exact process, in nats per 1,000 sites: 0 is exact."
    filled = number(100 * sparsity.nonzeros / sparsity.points**2, 2)
    legend = f"The precision matrix, with the root first. {filled}% of it is not zero."
    return (
        f'<div class="score">{tiles(figures)}'
        + (f"<table>{''.join(rows)}</table>" if len(names) > 1 else "")
        + parts.tag("p", f"{meaning}{basis} {_BASES[fitted]}", "hint")
        + f'<div class="spy">{_spy(sparsity.pattern)}{parts.tag("p", legend, "hint")}</div></div>'
    )


def loss(value: float) -> str:
    return number(value) if value >= 0.005 else "0"


def _spy(pattern: Bools) -> str:
    row, column = np.nonzero(np.diff(pattern, prepend=False, append=False))
    runs = zip(row[::2], column[::2], column[1::2], strict=True)
    path = "".join(f"M{first} {y}.5H{last}" for y, first, last in runs)
    box = f'viewBox="0 0 {len(pattern)} {len(pattern)}" role="img" aria-label="Sparsity pattern"'
    return f'<svg {box}><path d="{path}"/></svg>'
