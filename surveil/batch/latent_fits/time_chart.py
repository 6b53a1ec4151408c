"""A series' counts with the clusters fitted to them, as a panel of SVG."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from surveil.batch.latent_fits.lines import Fields, fit_title, lettered, verdict
from surveil.batch.latent_fits.svg import (
    CASES,
    DENSE,
    GRID,
    INK,
    MUTED,
    WIDTH,
    colour_of,
    element,
    heading,
    label,
    path,
)
from surveil.charts.axes import Scale, date_ticks, round_ticks
from surveil.config.streams import Stream
from surveil.domain.arrays import Floats

HEIGHT = 470
_LEFT, _RIGHT = 76.0, WIDTH - 44.0
_TOP, _BOTTOM = 104.0, 320.0
_STRIP_TOP, _STRIP_BOTTOM = 366.0, 410.0
_MOST_BARS = 200


def chart(stream: Stream, fit: Fields, remark: str) -> str:
    """``remark`` is what the prospective model says of this series."""
    counts, fitted, chances = (
        np.array(fit[key], dtype=np.float64) for key in ("observed", "fitted", "probabilities")
    )
    edges = np.linspace(_LEFT, _RIGHT, len(counts) + 1)
    ticks = round_ticks(float(np.nan_to_num([counts, fitted]).max()))
    height = Scale(0, ticks[-1], _BOTTOM, _TOP)
    parts = [heading(fit_title(stream, fit), verdict(fit)), label(20, 66, remark, INK)]
    for value in ticks:
        parts += _level(height(value), f"{value:,.0f}")
    parts += _level(_STRIP_TOP, "100%") + _level(_STRIP_BOTTOM, "0")
    strip = _STRIP_BOTTOM - chances * (_STRIP_BOTTOM - _STRIP_TOP)
    parts += [
        *_clusters(stream, fit, edges),
        path(_bars(edges, height(counts), _BOTTOM), fill=CASES),
        path(_steps(edges, height(fitted)), stroke=INK, stroke_width=1.6),
        label(_LEFT, _STRIP_TOP - 6, "Probability of lying in a cluster"),
        path(_bars(edges, strip, _STRIP_BOTTOM), fill=MUTED),
        *_dates(stream, fit, edges),
        *_legend(f"cases a {stream.calendar.unit}"),
    ]
    return "".join(parts)


def _level(y: float, words: str) -> list[str]:
    line = path([np.array([(_LEFT, y), (_RIGHT, y)])], stroke=GRID)
    return [line, label(_LEFT - 8, y + 4, words, text_anchor="end")]


def _bars(edges: Floats, tops: Floats, base: float) -> Iterator[Floats]:
    gap = 0.08 * (edges[1] - edges[0]) * (len(tops) <= _MOST_BARS)
    for i in np.flatnonzero(tops < base - 0.05):
        left, right = edges[i] + gap, edges[i + 1] - gap
        yield np.array([(left, base), (left, tops[i]), (right, tops[i]), (right, base)])


def _steps(edges: Floats, levels: Floats) -> Iterator[Floats]:
    """Broken where a period is missing."""
    corners = np.column_stack((edges.repeat(2)[1:-1], levels.repeat(2)))
    for run in np.split(corners, np.flatnonzero(np.diff(np.isnan(corners[:, 1]))) + 1):
        if not np.isnan(run[0, 1]):
            yield run


def _clusters(stream: Stream, fit: Fields, edges: Floats) -> Iterator[str]:
    """A band for each, and under the axis the 95% interval of its start and of its end."""
    first, *_ = _periods(stream, fit["start"])

    def span(start: str, end: str) -> tuple[float, float]:
        low, high = _periods(stream, start, end)
        return float(edges[low - first]), float(edges[high + 1 - first])

    for number, (letter, cluster) in enumerate(lettered(fit)):
        (left, right), colour = (
            span(cluster["start"], cluster["end"]),
            colour_of(cluster["rate_ratio"]),
        )
        box = {"y": _TOP, "height": _BOTTOM - _TOP, "width": max(right - left, 2.0)}
        yield element("rect", "", x=left, fill=colour, fill_opacity=0.16, **box)
        yield label(
            (left + right) / 2,
            _TOP - 6 - 14 * (number % 2),
            f"{letter} × {cluster['rate_ratio']:.3g}",
            colour,
            text_anchor="middle",
            font_weight="bold",
        )
        for row, key in enumerate(("start_interval", "end_interval")):
            y = _BOTTOM + 6 + 5 * row + 12 * (number % 2)
            ends = np.array([(x, y) for x in span(*cluster[key])])
            yield path([ends], stroke=colour, stroke_width=2.5)


def _periods(stream: Stream, *days: str) -> list[int]:
    return [stream.calendar.period_of(date.fromisoformat(day)) for day in days]


def _dates(stream: Stream, fit: Fields, edges: Floats) -> Iterator[str]:
    first, last = _periods(stream, fit["start"], fit["end"])
    starts = [stream.calendar.first_day(period) for period in range(first, last + 1)]
    for day, words in date_ticks(starts, stream.calendar.last_day(last)):
        x = edges[stream.calendar.period_of(day) - first]
        yield path([np.array([(x, _STRIP_BOTTOM), (x, _STRIP_BOTTOM + 5)])], stroke=MUTED)
        yield label(x, _STRIP_BOTTOM + 19, words, text_anchor="middle")


def _legend(cases: str) -> Iterator[str]:
    y = HEIGHT - 18.0
    keys = (
        (cases, CASES, 10, 1.0),
        ("fitted count", INK, 1.6, 1.0),
        ("cluster, with its rate ratio", DENSE, 10, 0.2),
        ("95% intervals of its start (above) and its end", DENSE, 2.5, 1.0),
    )
    for x, (words, colour, width, opacity) in zip((76, 220, 360, 580), keys, strict=True):
        line = np.array([(x, y - 4), (x + 18, y - 4)])
        yield path([line], stroke=colour, stroke_width=width, stroke_opacity=opacity)
        yield label(x + 24, y, words)
