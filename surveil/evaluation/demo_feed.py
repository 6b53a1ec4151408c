"""The demo's two streams: an invented region, with outbreaks planted in its last weeks."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.evaluation.simulation import SIDE, Feed, simulate

WATCHED_DAYS = 63
_DISTRICTS = """
    Alder Aspen Beech Birch Cedar Cherry Chestnut Cypress Elder Elm Fir Hawthorn Hazel Hemlock
    Hickory Holly Hornbeam Juniper Larch Laurel Linden Maple Mulberry Myrtle Oak Olive Pine Poplar
    Quince Rowan Spruce Sycamore Tamarisk Walnut Willow Yew
"""
_A_MONDAY = date(2025, 5, 5)
_YEARS_AHEAD = 10
_RATE = 4


@dataclass(frozen=True)
class _Design:
    """outbreaks: the first and last period of each, counted back from the end, and its corner."""

    period: str
    seed: int
    history: int
    calibration_years: float
    outbreaks: tuple[tuple[int, int, int], ...]


_DESIGNS = {
    "fever": _Design("day", 0, 800, 0.5, ((40, 35, 19), (5, 1, 3))),
    "salmonella": _Design("week", 3, 200, 2, ((9, 8, 9), (2, 1, 24))),
}


def demo_streams(locations: str) -> list[dict[str, object]]:
    """Returns the settings of the demo's streams, whose locations are in the file ``locations``.

    The streams calibrate on less history than the default, so that the demo starts quickly.
    """
    return [
        {
            "name": name,
            "period": design.period,
            "locations": locations,
            "calibration_years": design.calibration_years,
        }
        for name, design in _DESIGNS.items()
    ]


def demo_geography() -> Geography:
    rows, columns = np.divmod(np.arange(SIDE**2), SIDE)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, (2, SIDE**2))
    degrees = [52 - 0.2 * (rows + jitter[0]), 9 + 0.32 * (columns + jitter[1])]
    ids = tuple(f"{number:02}" for number in range(1, SIDE**2 + 1))
    return Geography(ids, tuple(_DISTRICTS.split()), np.column_stack(degrees), spherical=True)


def demo_locations() -> str:
    geography = demo_geography()
    rows = zip(geography.ids, geography.names, np.asarray(geography.coordinates), strict=True)
    lines = (f"{location},{name},{lat:.3f},{lon:.3f}\n" for location, name, (lat, lon) in rows)
    return "location,name,lat,lon\n" + "".join(lines)


def last_monday(today: date) -> date:
    return today - timedelta(today.weekday())


def demo_feeds(end: date) -> tuple[dict[str, Feed], list[str]]:
    """The feeds, and what was planted before the Monday ``end``. They go on for years after it.

    The counts are the same whatever the Monday.
    """
    geography, feeds, planted = demo_geography(), {}, []
    for name, design in _DESIGNS.items():
        calendar = Calendar.named(design.period)
        stop = calendar.period_of(_A_MONDAY)
        periods = range(stop - design.history, stop + round(_YEARS_AHEAD * calendar.per_year))
        feed = simulate(calendar, periods, seed=design.seed, trend=0.02, wander=0.05)
        rng, stop = np.random.default_rng(design.seed), calendar.period_of(end)
        for first, last, corner in design.outbreaks:
            rows = slice(design.history - first, design.history - last + 1)
            square = corner + np.array([0, 1, SIDE, SIDE + 1])
            usual = feed.counts[rows.start - 28 : rows.start, square].mean(axis=0)
            feed.counts[rows, square] += rng.poisson((_RATE - 1) * usual, (first - last + 1, 4))
            places = ", ".join(geography.names[column] for column in square)
            days = f"{calendar.first_day(stop - first)} to {calendar.last_day(stop - last)}"
            planted.append(f"{name} in {places}, {days}")
        feeds[name] = replace(feed, geography=geography, first_period=stop - design.history)
    return feeds, planted
