"""The choice of a column by which to name the rows of a table."""

import re

import pandas as pd

_NAME = re.compile(r"name|nombre|nome?(?![a-z])|naam|navn|namn|naz[iw]|label|title|名", re.I)


def naming_column(table: pd.DataFrame) -> str:
    """Return the column that best tells the rows apart to a reader.

    Best are words under a heading such as "name", then other words, then codes, then numbers. Most
    rows must differ in it, but not all: two counties of a country may share a name.
    """

    def merit(heading: str) -> tuple[bool, bool, bool, float]:
        texts = table[heading].dropna().map(str)
        distinct = texts[texts != ""].nunique() / len(table)
        is_text = distinct > 0.5 and table[heading].dtype.kind not in "biuf"
        is_words = is_text and texts.str.contains(r"^\d+$|\d{3}").mean() < 0.5
        return is_words and _NAME.search(heading) is not None, is_words, is_text, distinct

    return max(map(str, table), key=merit)
