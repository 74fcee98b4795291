"""Every fit ends with these checks. What they find becomes warnings among its notes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from spamtree_engine.data.notes import warning
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.diagnostics.findings import Finding, FinishedFit
from spamtree_engine.diagnostics.misfit import missed_curves
from spamtree_engine.diagnostics.scores import leave_one_out_scores
from spamtree_engine.diagnostics.short_range import missed_variograms
from spamtree_engine.diagnostics.suspects import misplaced_stations, outlying_values
from spamtree_engine.io.wording import counted


def doubtful_draws(fit: FinishedFit) -> Iterator[Finding]:
    """Warn if the search of `quick` failed, or importance sampling could not confirm its draws."""
    posterior, remedy = fit.posterior, "Fit again with the method 'collapsed'."
    if not posterior.mode_found:
        yield Finding(
            "The search for the most probable parameters did not converge, so the parameters and"
            f" the maps may be wrong. {remedy}"
        )
    elif posterior.has_unsound_weights:
        yield Finding(
            "The method 'quick' approximates this posterior poorly: its importance weights are"
            f" worth {counted(round(posterior.ess_importance or 0), 'draw')}, with a Pareto k of"
            f" {posterior.pareto_k:.2f}. Do not trust the intervals of the parameters and curves."
            f" {remedy}"
        )


def bent_links(fit: FinishedFit) -> Iterator[Finding]:
    """Say which counts are predicted under a lowered ceiling."""
    for name, ceiling in fit.posterior.ceilings.items():
        yield Finding(
            f"Predicted from each other, the counts of '{name}' came out too high. So above a rate"
            f" of {ceiling:.3g}, its predictions rise in proportion to the field, and not"
            " exponentially.",
            is_warning=False,
        )


CHECKS: Sequence[Callable[[FinishedFit], Iterable[Finding]]] = (
    misplaced_stations,
    outlying_values,
    doubtful_draws,
    missed_curves,
    missed_variograms,
    bent_links,
)


class Review(NamedTuple):
    """These are the warnings and notes on a fit, the observations they name, and its scores."""

    notes: list[str]
    suspects: list[Suspect]
    scores: list[dict[str, Any]]


def review(fit: FinishedFit) -> Review:
    findings = [finding for check in CHECKS for finding in check(fit)]
    suspects = [suspect for finding in findings for suspect in finding.suspects]
    notes = [warning(x.text) if x.is_warning else x.text for x in findings]
    return Review(notes, suspects, leave_one_out_scores(fit))
