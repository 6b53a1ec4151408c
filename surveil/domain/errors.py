"""The errors for bad input, and for a method that does not apply to the data."""

import json
from typing import Literal

ReasonCode = Literal["short-history", "not-applicable"]
"""Why a method did not run. Code tests this, and never the wording of the reason."""


class InputError(ValueError):
    """Bad input or settings. The message names the place, the cause and the way out."""


class CannotRunError(Exception):
    """A method does not apply to these data. The message is the reason shown as "skipped"."""

    code: ReasonCode = "not-applicable"


class ShortHistoryError(CannotRunError):
    """A method needs more periods than the series has so far."""

    code = "short-history"


def quoted(value: object, limit: int = 60) -> str:
    """A user's value as it appears in a message: quoted, on one line, and short."""
    text = str(value)
    if len(text) > limit:
        text = text[:limit] + "…"
    shown = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shown)
