"""Draws a series' counts and the clusters fitted to them, as a panel of SVG."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from surveil.batch.latent_fits.lines import Fields, fit_title, lettered, verdict
from surveil.batch.latent_fits.style import CASES, DENSE, WIDTH, colour_of, heading
from surveil.charts.plot import Frame
from surveil.charts.svg import INK, MUTED, element, label, path
from surveil.charts.time_chart import TimeChart
from surveil.config.streams import Stream
from surveil.domain.periods import Calendar

HEIGHT = 470
_COUNTS = Frame(left=76, top=104, right=WIDTH - 44, bottom=320)
_PROBABILITIES = Frame(left=76, top=366, right=WIDTH - 44, bottom=410)


def chart(stream: Stream, fit: Fields, remark: str) -> str:
    """Returns the counts, the fitted counts and the clusters, above each period's probability.

    ``remark`` is what the prospective model says of this series.
    """
    counts, fitted, probabilities = (
        np.array(fit[key], dtype=np.float64) for key in ("observed", "fitted", "probabilities")
    )
    calendar = stream.calendar
    first, last = (calendar.period_of(date.fromisoformat(fit[key])) for key in ("start", "end"))
    starts = [calendar.first_day(period) for period in range(first, last + 1)]
    last_day = calendar.last_day(last)
    upper = TimeChart(_COUNTS, starts, last_day, float(np.nan_to_num([counts, fitted]).max()))
    lower = TimeChart(_PROBABILITIES, starts, last_day, ticks={0: "0", 1: "100%"})
    parts = [
        heading(fit_title(stream, fit), verdict(fit)),
        label(20, 66, remark, INK),
        upper.count_axis(),
        *_clusters(upper, calendar, fit),
        upper.bars(counts, fill=CASES),
        element("path", d=upper.steps(fitted), fill="none", stroke=INK, stroke_width=1.6),
        label(_PROBABILITIES.left, _PROBABILITIES.top - 6, "Probability of lying in a cluster"),
        lower.count_axis(),
        lower.bars(probabilities, fill=MUTED),
        lower.date_axis(),
        *_legend(f"cases a {calendar.unit}"),
    ]
    return "".join(parts)


def _clusters(plot: TimeChart, calendar: Calendar, fit: Fields) -> Iterator[str]:
    """Yields each cluster's band and, under the axis, the 95% intervals of its start and end."""
    for number, (letter, cluster) in enumerate(lettered(fit)):
        days = _whole_periods(calendar, cluster["start"], cluster["end"])
        left, right = plot.span(*days)
        colour = colour_of(cluster["rate_ratio"])
        yield plot.band(*days, fill=colour, fill_opacity=0.16)
        yield label(
            (left + right) / 2,
            _COUNTS.top - 6 - 14 * (number % 2),
            f"{letter} × {cluster['rate_ratio']:.3g}",
            colour,
            text_anchor="middle",
            font_weight="bold",
        )
        for row, key in enumerate(("start_interval", "end_interval")):
            y = _COUNTS.bottom + 6 + 5 * row + 12 * (number % 2)
            ends = np.array([(x, y) for x in plot.span(*_whole_periods(calendar, *cluster[key]))])
            yield path([ends], stroke=colour, stroke_width=2.5)


def _whole_periods(calendar: Calendar, start: str, end: str) -> tuple[date, date]:
    """Returns the days from ``start`` to ``end``, widened to whole periods."""
    first, last = (calendar.period_of(date.fromisoformat(day)) for day in (start, end))
    return calendar.first_day(first), calendar.last_day(last)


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
