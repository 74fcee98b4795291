"""Every fit ends with these checks. What they find becomes warnings among its notes."""

from collections.abc import Callable, Iterable, Sequence

from spamtree_engine.data.notes import warning
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.diagnostics.findings import Finding, FinishedFit
from spamtree_engine.diagnostics.suspects import misplaced_stations, outlying_values

CHECKS: Sequence[Callable[[FinishedFit], Iterable[Finding]]] = (misplaced_stations, outlying_values)


def review(fit: FinishedFit) -> tuple[list[str], list[Suspect]]:
    """Return the warnings on a fit, and the observations that they name."""
    findings = [finding for check in CHECKS for finding in check(fit)]
    suspects = [suspect for finding in findings for suspect in finding.suspects]
    return [warning(finding.text) for finding in findings], suspects
