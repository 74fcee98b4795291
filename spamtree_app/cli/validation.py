"""This module carries out `spamtree validate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.cli import arguments, terminal
from spamtree_app.cli.products import destination
from spamtree_engine import InputError
from spamtree_engine.frontend import check_destination, write_table

_HEADINGS = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "brier": "Brier", "r2": "R2"}


def hold_out(kind: str | None, box: str | None, **settings: Any) -> "st.HoldOut":
    """Return the hold-out that the options ask for. A box or a block size implies its kind."""
    implied = {"box": box, "blocks": settings["block_size"]}
    kinds = {name for name, value in implied.items() if value is not None} | {kind} - {None}
    if len(kinds) > 1:
        raise InputError(
            "--hold-out, --box and --block-size ask for different hold-outs. Give one of them."
        )
    try:
        sides = [float(side) for side in box.split(",")] if box else None
    except ValueError:
        raise InputError(f"--box {box}: write it as --box WEST,SOUTH,EAST,NORTH.") from None
    settings |= {"kind": next(iter(kinds), None), "box": sides}
    return st.HoldOut(**{key: value for key, value in settings.items() if value is not None})


def validate(
    folder: Path,
    held: "st.HoldOut",
    others: Sequence[Path],
    out: Path | None,
    *,
    at: "st.Source | None",
    above: Sequence[str],
    refit: bool,
    compare: bool,
    as_json: bool,
    scheduler: str | None,
) -> None:
    run = st.Run(folder, scheduler=scheduler)
    out = out and destination(run, check_destination(out, [".csv"]), *filter(None, [at]))
    with terminal.progress("Starting") as report:
        found = run.validate(
            held,
            at=at,
            refit=refit,
            compare=compare,
            against=others,
            above=arguments.thresholds(above),
            on_progress=lambda now: report(now.stage, now.fraction, now.seconds_left),
        )
    scores = found.scores()
    if as_json:
        terminal.print_json(
            {
                "hold_out": found.hold_out.to_dict(),
                "refit": found.refit,
                "description": found.description,
                "scores": scores.astype(object).where(scores.notna(), None).to_dict("records"),
                "calibration": found.calibration().to_dict("records"),
                "reliability": found.reliability().to_dict("records"),
                "notes": found.notes,
            }
        )
    else:
        terminal.print_line(f"{found.description}\n")
        headings = [_HEADINGS.get(key, key.replace("_", " ")) for key in scores]
        terminal.print_table(headings, scores.to_numpy().tolist())
        if len(bins := found.reliability()):
            terminal.print_line("")
            terminal.print_table(list(bins), bins.to_numpy().tolist())
        terminal.print_line("\n" + "\n".join(found.findings().values()))
    terminal.say_notes(found.notes)
    if out:
        write_table(found.points, out)
        terminal.say(f"Wrote {out} (rows: {len(found.points):,}).")
