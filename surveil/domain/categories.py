"""The order of the categories that cases fall into."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import InputError, quoted

_NUMBERED = re.compile(r"(<|≤|under |up to )?\D*?(-?\d+(?:\.\d+)?)", re.ASCII)


def folded(text: str) -> str:
    """Equal for texts that differ only in letter case or in how their letters are encoded."""
    return unicodedata.normalize("NFKC", text).casefold()


def category_key(text: str) -> str:
    """Equal for "Mild" and "mild."."""
    return folded(text).rstrip(".") or text


def listed_category(text: str, categories: Sequence[str]) -> str:
    """The spelling in ``categories``, if there are any. The refusal does not show the text."""
    if not categories or text in categories:
        return text
    for category in categories:
        if category_key(category) == category_key(text):
            return category
    raise InputError(
        f"the category is none of {', '.join(map(quoted, categories[:20]))}. "
        "Correct it, or add it to `categories`."
    )


def ranked_categories(
    reported: Sequence[str], given: Sequence[str]
) -> tuple[tuple[str, ...], Floats]:
    """The categories, lowest first, and each reported one's position; NaN if it has none."""
    spellings = {category_key(text): text for text in given or sorted(reported, reverse=True)}
    order = list(spellings) if given else sorted(spellings, key=lambda t: (_number_in(t), t))
    position = {text: i for i, text in enumerate(order)}
    positions = [position.get(category_key(text), math.nan) for text in reported]
    return tuple(spellings[text] for text in order), np.array(positions, dtype=float)


def numbered(categories: Sequence[str]) -> bool:
    """Whether the names give an order by themselves, as "<5", "5-14" and "15+" do."""
    numbers = {_number_in(folded(text)) for text in categories}
    return len(numbers) == len(categories) and (math.inf, 0) not in numbers


def _number_in(text: str) -> tuple[float, int]:
    if not (match := _NUMBERED.match(text)):
        return math.inf, 0
    # In "grade-2" the dash is no minus sign.
    number = float(match[2]) if text.startswith(match[2]) else abs(float(match[2]))
    return number, -1 if match[1] else int(text.startswith((">", "over ")))
