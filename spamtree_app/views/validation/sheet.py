"""What a validation found, in words, as a table and as charts."""

import panel as pn

from spamtree_app.plots.validation import agreement_plot, calibration_plot, model_colours
from spamtree_app.publishing import tables
from spamtree_app.views.shared import parts
from spamtree_engine.frontend import Validation, split_notes


def sheet(found: Validation, colours: dict[str, str], variable: str, model: str) -> list[object]:
    """colours: of the variables. The charts are of one of them, and its dots of one model."""
    scores, points = found.scores(), found.points[found.points["variable"] == variable]
    own = model_colours(models_of(found, variable), colours[variable])
    calibration = found.calibration()
    plots = (
        agreement_plot(points[points["model"] == model], found.units[variable], own[model]),
        calibration_plot(calibration[calibration["variable"] == variable], own),
    )
    charts = (pn.pane.HoloViews(plot, linked_axes=False, **parts.FULL) for plot in plots)
    key = "".join(parts.swatch(label, colour) for label, colour in own.items())
    return [
        parts.markup(
            parts.tag("p", found.findings()[variable], "caption") + parts.warnings(found.notes)
        ),
        parts.row(*charts, kind="charts", min_height=300, max_height=560, **parts.FULL),
        parts.markup(key, visible=len(own) > 1),
        parts.markup(tables.scores(scores, found.units)),
        parts.markup(
            parts.tag("p", " ".join([found.description, *split_notes(found.notes)[1]]), "hint")
        ),
    ]


def models_of(found: Validation, variable: str) -> list[str]:
    """This run first."""
    scores = found.scores()
    return scores.loc[scores["variable"] == variable, "model"].tolist()
