"""A view of a fit over time is saved as an animated GIF, with one colour scale."""

import io
from pathlib import Path

from PIL import Image

from spamtree_app.plots.map_view import MapView
from spamtree_app.plots.run_maps import OnProgress, RunMaps
from spamtree_app.publishing.figures import save_view
from spamtree_engine import InputError

_MOST_FRAMES, _DPI = 120, 96
_SECONDS, _SLOWEST, _FASTEST = 20, 0.8, 0.15  # for the whole, and for one frame


def save_animation(
    run_maps: RunMaps, view: MapView, path: Path, on_progress: OnProgress | None = None
) -> list[str]:
    """Write a frame for each step, or for each of the view's span, and return any warnings."""
    if not (labels := run_maps.labels):
        raise InputError(
            "This run is of one time, so there is nothing to animate. Fit with --over."
        )
    if ".." in view.time:
        labels = run_maps.span(view).steps.labels
    stride, frames = 1 + (len(labels) - 1) // _MOST_FRAMES, []
    warnings = [
        f"The animation has one in {stride} of the {len(labels):,} steps. For every step, choose a"
        f" span of at most {_MOST_FRAMES}."
    ] * (stride > 1)
    for number, label in enumerate(labels[::stride], 1):
        one = view.replace(time=label, total=False, title=view.title and f"{view.title}, {label}")
        warnings += save_view(run_maps, one, file := io.BytesIO(), dpi=_DPI)
        frames.append(Image.open(file).convert("RGB").quantize(dither=Image.Dither.NONE))
        if on_progress:
            on_progress(number / len(labels[::stride]))
    seconds = min(max(_SECONDS / len(frames), _FASTEST), _SLOWEST)
    frames[0].save(
        path, "GIF", save_all=True, append_images=frames[1:], duration=1000 * seconds, loop=0
    )
    return list(dict.fromkeys(warnings))
