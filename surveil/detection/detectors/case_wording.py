"""What changed about the cases, in words that give no single case away.

A figure is a rounded median, spread or share of at least FEWEST cases. There is no mean, which
two successive alerts could turn into one case's value, and no minimum or maximum.
"""

import math
from dataclasses import dataclass

import numpy as np

from surveil.detection.detectors.case_samples import Individuals
from surveil.domain.arrays import Floats
from surveil.domain.errors import quoted

FEWEST = 5

_FEWEST_OF_A_KIND = 2
"""A share with fewer cases on one side is given only as a limit."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Holds the individuals of a cluster and of its comparison groups, such as "elsewhere"."""

    parts: dict[str, Individuals]
    everyone: Individuals

    @classmethod
    def of(
        cls, sample: Individuals, locations: tuple[int, ...], duration: int, usual: bool
    ) -> "Groups":
        """Splits a sample into a cluster's individuals and the groups that its description names.

        With ``usual``, those are the other places in the same periods, and the same places earlier.
        """
        here, now = sample.at(locations), sample.within(duration)
        masks = {"inside": here & now, "elsewhere": ~(here & now)}
        if sample.shape[1] == 1:
            masks = {"now": now, "before": ~now}
        elif usual and sample.weights[~here].sum() >= FEWEST:
            meanwhile = ~here & now
            masks["elsewhere"] = meanwhile if sample.weights[meanwhile].sum() >= FEWEST else ~here
            if sample.weights[here & ~now].sum() >= FEWEST:
                masks["there before"] = here & ~now
        return cls({place: sample.where(mask) for place, mask in masks.items()}, sample)

    @property
    def may_be_described(self) -> bool:
        """Counts with denominators were published as they are, so they hide nothing."""
        enough = all(part.weights.sum() >= FEWEST for part in self.parts.values())
        return enough or self.everyone.measure == "denominator"

    def listed(self, figures: list[str]) -> str:
        first, *others = (f"{a} {b}" for a, b in zip(figures, self.parts, strict=True))
        return f"{first}, {' and '.join(others)}"


def share_from(groups: Groups, least: float, kind: str) -> str:
    """The share with a value of at least ``least``: "40% positive inside, 9% elsewhere"."""
    figures = [_share(part, least) for part in groups.parts.values()]
    return groups.listed([f"{figures[0]} {kind}", *figures[1:]])


def _share(part: Individuals, least: float) -> str:
    some, size = part.weights[part.values >= least].sum(), part.weights.sum()
    if part.measure != "denominator" and min(some, size - some) < _FEWEST_OF_A_KIND:
        if 2 * some > size:
            return f"over {math.floor(100 * (size - _FEWEST_OF_A_KIND) / size)}%"
        return f"under {math.ceil(100 * _FEWEST_OF_A_KIND / size)}%"
    digits = np.format_float_positional(100 * some / size, 2, fractional=False, trim="-")
    return f"{digits}%"


def of_categories(groups: Groups, names: tuple[str, ...]) -> str:
    """The shares from the category up at which they differ most from the last group's."""
    inside, *_, other = (
        np.bincount(part.values.astype(np.int64), minlength=len(names)) / len(part.values)
        for part in groups.parts.values()
    )
    cut = 1 + int(np.abs(np.cumsum(inside - other)[:-1]).argmax())
    return share_from(groups, cut, quoted(names[cut]) + " or higher" * (cut < len(names) - 1))


def of_values(groups: Groups, name: str) -> str:
    """The medians, and the interquartile ranges too where those have changed more."""
    values = groups.everyone.values
    if ((values == values.min()) | (values == values.max())).all():
        return share_from(groups, values.max(), f"with the higher {name}")
    quartiles = np.array([np.quantile(p.values, [0.25, 0.5, 0.75]) for p in groups.parts.values()])
    medians, ranges = quartiles[:, 1], quartiles[:, 2] - quartiles[:, 0]
    scale = float(ranges[1:].max() or values.std())
    words = f"median {name} {groups.listed(_rounded(medians, scale))}"
    if abs(ranges[0] - ranges[-1]) > abs(medians[0] - medians[-1]):
        words += f"; interquartile range {groups.listed(_rounded(ranges, scale))}"
    return words


def _rounded(figures: Floats, scale: float) -> list[str]:
    """To the power of ten that is between a fiftieth and a fifth of the scale."""
    digits = -math.floor(math.log10(max(scale, 1e-15) / 5))
    return [f"{round(figure, digits) + 0.0:,.{max(digits, 0)}f}" for figure in figures.tolist()]


def describe(groups: Groups, value_name: str, categories: tuple[str, ...]) -> str:
    if groups.everyone.measure == "value":
        return of_values(groups, value_name)
    if groups.everyone.measure == "category":
        return of_categories(groups, categories)
    return share_from(groups, 1, "positive")
