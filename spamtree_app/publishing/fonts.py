"""Installed fonts for the letters that Matplotlib's own font lacks, such as Japanese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
_NAMED = 8  # letters, in a warning


def find_fonts(figure: Figure) -> str:
    """Give a figure's texts fonts that have their letters. Returns a warning if some have none."""
    texts = figure.findobj(Text)
    letters = dict.fromkeys(letter for text in texts for letter in text.get_text())
    missing = _lacking(font_manager.findfont(_USUAL), [x for x in letters if not x.isspace()])
    families = [_USUAL]
    for family in _families() if missing else ():
        if (left := _lacking(_file(family), missing)) != missing:
            families.append(family)
            if not (missing := left):
                break
    for text in texts:
        text.set_fontfamily(families)
    if not missing:
        return ""
    named = " ".join(missing[:_NAMED]) + " …" * (len(missing) > _NAMED)
    return (
        f"No installed font has the letters {named}, so figures show boxes in their place. Install"
        " a font that has them, such as one of the Noto family, where SpamTree Studio runs."
    )


def _families() -> list[str]:
    """Return the installed families, sans-serif ones first.

    Matplotlib lists fonts only once, so those that were installed since are added here. Its own
    "Last Resort" font has a box for every letter.
    """
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):  # bitmap fonts cannot be used
            manager.addfont(path)
    names = {name for name in manager.get_font_names() if not name.startswith("Last Resort")}
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


@cache
def _file(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


def _lacking(file: str, letters: list[str]) -> list[str]:
    font = font_manager.get_font(file)
    return [letter for letter in letters if not font.get_char_index(ord(letter))]
