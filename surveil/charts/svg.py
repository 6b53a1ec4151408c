"""Writes SVG elements as strings, and escapes their text and attributes.

Colours are written as attributes, which a page's style sheet can override by class.
"""

from collections.abc import Iterable
from html import escape

from surveil.domain.arrays import Floats

INK, MUTED, GRID = "#1c2430", "#5b6675", "#e2e6eb"
"""The default colours of data and headings, of labels, and of grid lines."""


def element(name: str, content: str = "", **attributes: object) -> str:
    """Returns an element around ``content``, which is markup and so is not escaped.

    An attribute's name loses a trailing underscore, as in ``class_``, and its other underscores
    become hyphens.
    """
    shown = ""
    for key, value in attributes.items():
        text = f"{value:.2f}" if isinstance(value, float) else escape(str(value))
        shown += f' {key.removesuffix("_").replace("_", "-")}="{text}"'
    return f"<{name}{shown}>{content}</{name}>"


def escaped(words: str) -> str:
    """Returns users' words as safe text, with spaces for the control characters XML forbids."""
    return escape("".join(c if c.isprintable() else " " for c in words))


def label(x: float, y: float, words: str, fill: str = MUTED, **attributes: object) -> str:
    """Returns a text element with the words escaped."""
    return element("text", escaped(words), x=float(x), y=float(y), fill=fill, **attributes)


def path(lines: Iterable[Floats], **attributes: object) -> str:
    """Returns a path element, unfilled by default. Each line is [points, 2], in pixels."""
    return element("path", "", d=path_data(lines), **{"fill": "none"} | attributes)


def path_data(lines: Iterable[Floats]) -> str:
    """Returns the ``d`` attribute of a path. Each line is [points, 2].

    Each line ends with a step of no length, so that round line ends show a lone point as a dot.
    """
    vertices = (" ".join(f"{x:.2f},{y:.2f}" for x, y in line.tolist()) for line in lines)
    return "".join(f"M{each}h0" for each in vertices)
