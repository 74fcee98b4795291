"""Long work reports its progress through these callbacks."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

OnFraction = Callable[[float], None]  # takes the fraction done, and may raise to stop the work
OnStage = Callable[[str, float], None]  # the same, after the name of the stage


class Progress(NamedTuple):
    """Progress says how far a fit or a validation has come.

    fraction: of the whole, estimated. seconds_left: None until it can be estimated.
    """

    stage: str
    fraction: float
    seconds: float
    seconds_left: float | None


OnProgress = Callable[[Progress], None]


def part_of(report: OnFraction | None, start: float, share: float) -> OnFraction | None:
    """Return the callback for a part of the work that begins at `start` and is this share of it."""
    return report and (lambda done: report(start + share * done))


def timed(on_progress: OnProgress | None) -> OnStage:
    """Return a callback for any thread, which passes on each new stage and further hundredth."""
    began, lock, last = time.monotonic(), threading.Lock(), Progress("", 0.0, 0.0, None)

    def report(stage: str, fraction: float) -> None:
        nonlocal last
        with lock:
            if on_progress and (stage != last.stage or fraction >= last.fraction + 0.01):
                seconds, fraction = time.monotonic() - began, max(fraction, last.fraction)
                left = seconds * (1 - fraction) / fraction if fraction > 0.1 else None
                on_progress(last := Progress(stage, fraction, seconds, left))

    return report
