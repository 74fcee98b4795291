"""The engine's messages, reworded for the page.

The engine advises a setting in the command line's notation, such as `FILE::crop=…` or `--crs`.
Here each is replaced by the label of the control that does the same, and paths on the server by
the names of their files.
"""

import re
from pathlib import Path

from spamtree_app.publishing.readings import LABELS, SPAN_END

_WAY = " That is under the file's “How to read it”."
_VALUE = r".*?(?=::|,? (?:or|and|if|to|for) |[,;:] |\.(?: |$)|\)(?:\W|$)|$)"
_LEAD = r"(?P<lead>\b(?:[Ss]ay|as in|with|by|use|add|give) )?"
_SETTING = re.compile(rf"{_LEAD}FILE(?:::[^:=]+(?=::))?::(?P<key>[a-z_]+)=(?P<value>{_VALUE})")
_FURTHER = re.compile(rf"::(?P<key>[a-z_]+)=(?P<value>{_VALUE})")
_REWRITES = [
    (rf"(?:as in )?FILE::{_VALUE}", f"under “{LABELS['layers']}”"),
    (r"\(for example --crs ", "(for example "),
    (r"(?:with |by )?--crs(?: [A-Z]+:\d+| VALUE)?", f"under “{LABELS['crs']}”"),
    (r", by position from '[^']*' to '[^']*'", ""),
    (r"(?:--select )?'[^']*=FIRST\.\.LAST'", f"“{SPAN_END}”"),
    (r"say --over \S+?(?=\.(?: |$))", f"choose “{LABELS['over']}”"),
    (r"as with --step (\w+)(?: or --step \w+)?", rf"with “{LABELS['step']}” (\1)"),
    (r"--over(?: date)?", f"“{LABELS['over']}”"),
    (r"(?:with )?--select '([^']*?)=[^']*'", r"under “\1”"),
]
_ELSEWHERE = [
    (r" \(--leave-out .*?suspects\)\)", ""),
    (r"--transform (.+?)=\w+", r"“Scale of \1”, in the Fit step"),
    (r",? with --likelihood [^()]+?(?=\.$|\. )", " under “What kind of values are these?”"),
    (r"\(--likelihood .+\)", "(“What kind of values are these?”, in the Fit step)"),
    (rf"--covariate {_VALUE}", "the role “Covariate”"),
    (r"as with --select time=\S+?(?=\.(?: |$))", "on the slider under the map"),
    (r"--extrapolation", "the map “Where it is extrapolated”"),
    (r"'spamtree resume[^']*'", "Resume"),
]
_PATH = re.compile(r"(?<![\w.:/)\]])(?:[A-Za-z]:)?(?:[/\\][^/\\\n'\"]+(?=[/\\]))+[/\\]")


def for_the_page(text: str) -> str:
    """Return a message that names the page's controls, and no folder of the server."""
    text = _PATH.sub(_without_folders, text)
    advised = _FURTHER.sub(lambda found: f" and {_field(found)}", _SETTING.sub(_setting, text))
    for pattern, words in _REWRITES:
        advised = re.sub(pattern, words, advised)
    advised = re.sub(r"(“[^”]+”) or \1", r"\1", advised)
    if advised != text:
        advised += _WAY
    for pattern, words in _ELSEWHERE:
        advised = re.sub(pattern, words, advised)
    return advised


def beside_the_form(text: str) -> str:
    """Return a page's message without the way to the reading form, which is open."""
    return text.removesuffix(_WAY)


def _setting(found: re.Match[str]) -> str:
    lead = (found["lead"] or "").strip()
    verb = {"say": "set ", "Say": "Set ", "": "", "as in": "with "}.get(lead, f"{lead} ")
    return verb + _field(found)


def _field(found: re.Match[str]) -> str:
    """Name a control, with the value if it is one to type, not a placeholder or an option."""
    label, value = f"“{LABELS.get(found['key'], found['key'])}”", found["value"]
    return f"{label} ({value})" if re.search(r"\d", value) else label


def _without_folders(found: re.Match[str]) -> str:
    """Drop the leading folders that exist here. A variable in a group, /Grid/rain, is no path."""
    text = found.group()
    for end in reversed([cut.end() for cut in re.finditer(r"[/\\]", text)][1:]):
        try:
            if Path(text[:end]).is_dir():
                return _PATH.sub(_without_folders, text[end:])
        except (OSError, ValueError):
            continue
    return text
