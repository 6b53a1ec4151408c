"""Matches and orders the categories that cases fall into, such as grades of severity."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted

_NUMBERED = re.compile(r"(<|≤|under |up to )?\D*?(-?\d+(?:\.\d+)?)", re.ASCII)
"""Captures a prefix that means "below", if any, and the first number in a category's name."""

_MAX_CATEGORIES_SHOWN = 20
"""The most categories that an error message lists."""


def folded(text: str) -> str:
    """Normalises a text, so that letter case and the encoding of its letters do not matter."""
    return unicodedata.normalize("NFKC", text).casefold()


def category_key(text: str) -> str:
    """Returns the key by which categories are compared. "Mild" and "mild." have the same key."""
    return folded(text).rstrip(".") or text


def listed_category(text: str, categories: Sequence[str]) -> str:
    """Returns the category as ``categories`` spells it, or unchanged if that list is empty.

    Raises InputError for a category that is not listed. The message does not show the reported
    text.
    """
    if not categories or text in categories:
        return text
    for category in categories:
        if category_key(category) == category_key(text):
            return category
    raise InputError(
        f"the category is none of {', '.join(map(quoted, categories[:_MAX_CATEGORIES_SHOWN]))}. "
        "Correct it, or add it to `categories`."
    )


def ranked_categories(
    reported: Sequence[str], given: Sequence[str]
) -> tuple[tuple[str, ...], Floats]:
    """Returns the categories, lowest first, and the position of each ``reported`` category.

    The order is the ``given`` list, if there is one, and a category outside that list has the
    position NaN. Otherwise the reported names are sorted by the number in them, then
    alphabetically.
    """
    spellings = {category_key(text): text for text in given or sorted(reported, reverse=True)}
    order = list(spellings) if given else sorted(spellings, key=lambda t: (_numeric_sort_key(t), t))
    position = {text: i for i, text in enumerate(order)}
    positions = [position.get(category_key(text), math.nan) for text in reported]
    return tuple(spellings[text] for text in order), np.array(positions, dtype=float)


def numbered(categories: Sequence[str]) -> bool:
    """Returns whether the names give an order by themselves, as "<5", "5-14" and "15+" do."""
    numbers = {_numeric_sort_key(folded(text)) for text in categories}
    return len(numbers) == len(categories) and (math.inf, 0) not in numbers


def _numeric_sort_key(text: str) -> tuple[float, int]:
    """Returns a name's sort key: its first number, then −1 for "under", 1 for "over", or else 0.

    A name without a number sorts last.
    """
    if not (match := _NUMBERED.match(text)):
        return math.inf, 0
    # In "grade-2" the dash is no minus sign.
    number = float(match[2]) if text.startswith(match[2]) else abs(float(match[2]))
    return number, -1 if match[1] else int(text.startswith((">", "over ")))
