"""Predictions at the places of a table, which come back beside its other columns."""

from pathlib import Path

import panel as pn

import spamtree_engine as st
from spamtree_app.storage.folders import confinement
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.map_step import MapStep
from spamtree_app.views.shared.notices import Notices
from spamtree_app.views.shared.transfer import Downloader, DropZone
from spamtree_engine.frontend import write_table

_ABOUT = "You get it back with every variable's mean, sd and quantiles."


def points_form(step: MapStep) -> pn.Column:
    feedback, notices = Feedback(step.studio.status), Notices()
    sender = Downloader(feedback)

    async def predict(paths: list[Path]) -> None:
        if len(paths) != 1:
            raise st.InputError("Give one table, with the coordinates of a place in each row.")
        if (run_maps := step.run_maps) is None:
            return
        request, notes = run_maps.prediction.request(step.view), list[str]()

        def write(path: Path) -> None:
            with confinement():
                at = st.Source(path=str(paths[0]))
                found = run_maps.model.predict(at, keep_columns=True, **request)
            notes.extend(found.attrs.get("notes", "").splitlines())
            write_table(found, path)

        await sender.send("predictions.csv", write)
        notices.say(notes)

    drop = DropZone(
        feedback,
        predict,
        invitation="Drop a table of places here",
        formats="CSV, Excel, GeoPackage…",
        label="Upload places to predict at",
    )
    return parts.fold("Predict at points", drop, parts.hint(_ABOUT), feedback, notices, sender)
