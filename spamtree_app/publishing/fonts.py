"""Installed fonts for the letters that Matplotlib's own font lacks, such as Japanese ones."""

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
_NAMED = 8  # letters, in a warning


def find_fonts(figure: Figure) -> str:
    """Give a figure's texts fonts that have their letters. Returns a warning if some have none."""
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if not letter.isspace()}
    missing = letters - _drawable(font_manager.findfont(_USUAL), letters)
    families = [_USUAL]
    offers = {name: _drawable(file, missing) for name, file in _installed()} if missing else {}
    while any(missing & offer for offer in offers.values()):
        families.append(max(offers, key=lambda name: len(missing & offers[name])))
        missing -= offers[families[-1]]
    for text in texts:
        text.set_fontfamily(families)
    if not missing:
        return ""
    named = " ".join(sorted(missing)[:_NAMED]) + " …" * (len(missing) > _NAMED)
    return (
        f"No installed font has the letters {named}, so figures show boxes in their place. Install"
        " a font that has them, such as one of the Noto family, where SpamTree Studio runs."
    )


def _installed() -> list[tuple[str, str]]:
    """Return the name and the file of each installed family, sans-serif ones first.

    Matplotlib lists fonts only once, so those that were installed since are added here. Its own
    "Last Resort" font has a box for every letter.
    """
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):  # bitmap fonts cannot be used
            manager.addfont(path)
    names = [name for name in manager.get_font_names() if not name.startswith("Last Resort")]
    names.sort(key=lambda name: ("Sans" not in name, "Mono" in name, name))
    return [(name, manager.findfont(FontProperties(family=[name]))) for name in names]


def _drawable(file: str, letters: set[str]) -> set[str]:
    font = font_manager.get_font(file)
    return {letter for letter in letters if font.get_char_index(ord(letter))}
