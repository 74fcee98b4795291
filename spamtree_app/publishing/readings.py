"""How a file was read, in the words that the page uses for each setting."""

from pathlib import Path
from typing import Any

from spamtree_engine import Source

SPAN_END = "Up to"
LABELS = {
    "path": "Tiles",
    "layers": "Layers",
    "crs": "Coordinate system",
    "coordinates": "East or longitude” and “North or latitude",
    "stations": "Coordinates from",
    "join": "Matched by",
    "crop": "Crop",
    "raster": "Rows form a grid",
    "support": "A value stands for",
    "thin": "Keep one cell in",
    "over": "Model together",
    "step": "Longer steps",
    "combine": "Join the steps by",
    "date_order": "01/02/2024 is",
    "missing": "Codes for no data",
    "keep": "Codes that are data",
    "decimal": "Decimal mark",
    "censored": "“<0.5” and “T” as",
    "scale": "Multiply by",
    "offset": "Then add",
    "units": "Units",
    "mask": "Keep values where",
    "mask_file": "Mask from",
    "encoding": "Encoding",
    "rename": "Rename to",
}


def layer_name(source: Source) -> str:
    """Return what a source's layers are called, as far as that is known without reading it."""
    return source.rename or ", ".join(source.layers) or Path(source.path).stem


def chosen_steps(source: Source) -> str:
    """Return the date, or other steps, that a source takes; empty if it has no choice."""
    steps = (
        f"{axis} {text}" if text[0] == "#" or len(text) < 5 else text  # "3" alone says little
        for axis, text in _steps(source).items()
    )
    text = ", ".join(steps)
    if source.over:
        return text or f"every {source.step or source.over}"
    return f"{source.combine or 'mean'} of {text}" if ".." in str(source.select) else text


def answers(source: Source) -> dict[str, str]:
    """Return each reading setting that was given, by its label. The chosen steps come first."""
    given = source.to_dict() | {key: Path(path).name for key, path in source.files().items()}
    others = {
        "Coordinates" if name == "coordinates" else LABELS.get(name, name): as_text(value)
        for name, value in given.items()
        if name not in ("path", "layers", "select") and value != []
    }
    return _steps(source) | others


def as_text(value: Any) -> str:
    """Write a setting's value as a user would type it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    return f"{value:.15g}" if isinstance(value, float) else "" if value is None else str(value)


def _steps(source: Source) -> dict[str, str]:
    return {axis: str(step).replace("..", " to ") for axis, step in source.select.items() if step}
