"""This module searches for the design that loses least within a budget of time."""

from contextlib import closing
from typing import Any

import psutil

from spamtree_engine.errors import InputError
from spamtree_engine.inference.cost import estimate
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.parallel import Site, site_at
from spamtree_engine.tuning.scores import OnProgress, TreeScore, TreeScorer

_KNOTS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
_RIVALS = 4  # of the most knots that the budget allows
_EXACT = 1e-3  # a loss that nothing need improve on


def search(
    scorer: TreeScorer,
    start: TreeDesign,
    inference: Inference,
    seconds: float,
    on_progress: OnProgress = None,
    scheduler: str | None = None,
) -> list[TreeScore]:
    """Return the designs tried whose fits should take at most `seconds`, the best first.

    Time can go to more knots or to larger leaves, so each number of knots gets the fewest levels
    that it can afford. The best is then tried with other splits, memories and pulls. The pins of
    `start` are kept, and `start` itself competes.
    """
    with site_at(scheduler) as site:
        return _search(scorer, start, inference, seconds, on_progress, site)


def _search(
    scorer: TreeScorer,
    start: TreeDesign,
    inference: Inference,
    seconds: float,
    on_progress: OnProgress,
    site: Site,
) -> list[TreeScore]:
    dataset, tried = scorer.dataset, list[TreeScore]()
    room = 0.8 * psutil.virtual_memory().total / 1e9

    def is_affordable(design: TreeDesign) -> bool:
        cost = estimate(dataset, design, inference)
        return cost.seconds <= seconds and cost.gigabytes <= room

    def levelled(**settings: Any) -> list[TreeDesign]:
        design = TreeDesign(top=start.top, pinned=start.pinned, **settings)
        usual = design.resolve(dataset.names, dataset.counts.tolist()).levels or 1
        options = (design.replace(levels=levels) for levels in range(1, min(usual + 3, 30)))
        return next(([option] for option in options if is_affordable(option)), [])

    def consider(designs: list[TreeDesign], first: float, share: float) -> None:
        def follow(number: int, _: float) -> None:
            if on_progress:
                on_progress(first + share * number / len(designs))

        with closing(site.map(_score, (scorer, inference), designs, follow)) as scores:
            for design in designs:
                if not tried or tried[0].loss > _EXACT:
                    # A worker would give the cost of a fit on its own machine.
                    tried.append(next(scores)._replace(cost=estimate(dataset, design, inference)))
                    tried.sort(key=lambda score: (max(score.loss, _EXACT), score.cost.seconds))

    ladder = [design for knots in _KNOTS for design in levelled(knots=knots)]
    consider([*filter(is_affordable, [start]), *ladder[-_RIVALS:]], 0, 0.55)
    if not tried:
        least = estimate(dataset, TreeDesign(knots=_KNOTS[0]), inference).seconds
        raise InputError(
            f"No design can be fitted in {seconds:g} s. Allow at least {least + 0.5:,.0f} s."
        )
    knots = tried[0].design.knots or _KNOTS[0]
    variations: list[dict[str, Any]] = [{"splits": 4}, {"memory": 0}, {"memory": 3 * knots}]
    if dataset.counts.max() > 2 * dataset.counts.min():
        variations.append({"pull": dict.fromkeys(dataset.names, 1.0)})
    consider([d for change in variations for d in levelled(knots=knots, **change)], 0.55, 0.45)
    return tried


def _score(
    shared: tuple[TreeScorer, Inference], design: TreeDesign, on_progress: OnProgress
) -> TreeScore:
    scorer, inference = shared
    return scorer.score(design, inference, on_progress)
