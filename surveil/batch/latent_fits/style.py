"""The time chart and the map of a latent fit share this width, these colours and this heading."""

from surveil.charts.svg import INK, label

WIDTH = 960
CASES, DENSE, SPARSE = "#9aa7b8", "#c8410b", "#1668b0"
"""The colours of cases, of a cluster with a raised rate, and of a cluster with a lowered rate."""


def heading(title: str, subtitle: str) -> str:
    return label(20, 28, title, INK, font_size=15, font_weight="bold") + label(20, 48, subtitle)


def colour_of(rate_ratio: float) -> str:
    return DENSE if rate_ratio >= 1 else SPARSE
