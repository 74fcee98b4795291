"""Notes on what was assumed, and the warnings among them.

A note is plain text, so that it can be stored with a layer, a run or a map. A warning is a note
that begins with "Warning: ". It says that the result may be wrong until the user decides something.
"""

from collections.abc import Iterable

_WARNING = "Warning: "


def warning(text: str) -> str:
    """Return the text as a warning."""
    return _WARNING + text


def prefixed(prefix: str, note: str) -> str:
    """Put words, such as a file's name, in front of a note. A warning stays one."""
    text = note.removeprefix(_WARNING)
    return prefix + text if text == note else warning(prefix + text)


def warnings_first(notes: Iterable[str]) -> list[str]:
    """Return the distinct notes, with the warnings moved to the top."""
    return sorted(dict.fromkeys(notes), key=lambda note: not note.startswith(_WARNING))


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the distinct warnings, without their first word, and the other notes."""
    distinct = dict.fromkeys(notes)
    warnings = [note.removeprefix(_WARNING) for note in distinct if note.startswith(_WARNING)]
    return warnings, [note for note in distinct if not note.startswith(_WARNING)]
