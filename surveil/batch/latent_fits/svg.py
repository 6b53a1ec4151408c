"""The elements and colours of the latent models' plots."""

from collections.abc import Iterable
from html import escape

from surveil.domain.arrays import Floats

WIDTH = 960
INK, MUTED, GRID, CASES = "#1c2430", "#5b6675", "#e2e6eb", "#9aa7b8"
DENSE, SPARSE = "#c8410b", "#1668b0"


def element(name: str, content: str = "", **attributes: object) -> str:
    """``content`` is markup. An attribute's underscores become hyphens."""
    shown = ""
    for key, value in attributes.items():
        text = f"{value:.2f}" if isinstance(value, float) else escape(str(value))
        shown += f' {key.replace("_", "-")}="{text}"'
    return f"<{name}{shown}>{content}</{name}>"


def plain(words: str) -> str:
    """Users' words as text, without the control characters that XML forbids."""
    return escape("".join(c if c.isprintable() else " " for c in words))


def label(x: float, y: float, words: str, fill: str = MUTED, **more: object) -> str:
    return element("text", plain(words), x=float(x), y=float(y), fill=fill, **more)


def heading(title: str, subtitle: str) -> str:
    return label(20, 28, title, INK, font_size=15, font_weight="bold") + label(20, 48, subtitle)


def path(lines: Iterable[Floats], content: str = "", **attributes: object) -> str:
    """Each of the lines is [points, 2], in pixels."""
    steps = ("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.tolist()) for line in lines)
    return element("path", content, d="".join(steps), **{"fill": "none"} | attributes)


def colour_of(rate_ratio: float) -> str:
    return DENSE if rate_ratio >= 1 else SPARSE
