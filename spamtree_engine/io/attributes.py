"""Attributes are looked up whatever their case and punctuation: 'SCALE FACTOR' is scale_factor."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np


@lru_cache(maxsize=4096)
def plain(key: str) -> str:
    """Return an attribute's name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", key).lower()


def spellings(attributes: Mapping[str, Any], *keys: str) -> list[str]:
    """Return the attributes that spell any of these names, in that order, exact ones first."""
    own = sorted(attributes, key=lambda name: name not in keys)
    return [name for key in keys for name in own if plain(str(name)) == plain(key)]


def numeric_attribute(attributes: Mapping[str, Any], *keys: str) -> np.ndarray:
    """Return the numbers in the first of these attributes that has any, even if written as text."""
    found = (as_numbers(attributes[name]) for name in spellings(attributes, *keys))
    return next((numbers for numbers in found if numbers.size), np.array([]))


def as_numbers(value: Any) -> np.ndarray:
    """Return the numbers in one attribute's value; none if it holds anything else."""
    try:
        numbers = np.atleast_1d(value)
        if numbers.dtype.kind in "US":
            return np.array(str(numbers[0]).replace(",", " ").rstrip("f").split(), dtype=float)
    except (ValueError, IndexError):
        return np.array([])
    return numbers.ravel() if numbers.dtype.kind in "iuf" else np.array([])


def text_attribute(attributes: Mapping[str, Any], *keys: str) -> str:
    """Return the first of these attributes as text; empty if there is none."""
    return next((str(attributes[name]).strip() for name in spellings(attributes, *keys)), "")
