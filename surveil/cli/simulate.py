"""Defines ``surveil simulate``, which writes a seeded feed to try surveil on."""

from pathlib import Path
from typing import Annotated

import typer

from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError, quoted

_MAX_CELLS = 50_000_000
"""A feed has at most this many counts: its periods times its locations."""


def simulate(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")],
    period: Annotated[str, typer.Option(help="day, week, mmwr-week or month.")] = "week",
    years: Annotated[float, typer.Option(min=0.1, max=70, help="The feed's length.")] = 6,
    end: Annotated[
        str, typer.Option(help="A date in the last period, or now for the last complete one.")
    ] = "2025-12-28",
    side: Annotated[int, typer.Option(min=1, max=200, help="The map is a square grid.")] = 6,
    mean: Annotated[float, typer.Option(min=1e-4, max=1e6, help="Cases in a usual cell.")] = 3,
    dispersion: Annotated[float, typer.Option(min=0.01, help="θ in μ + μ²/θ.")] = 12,
    trend: Annotated[float, typer.Option(min=-0.3, max=0.3, help="Growth a year.")] = 0.05,
    wander: Annotated[float, typer.Option(min=0, max=1, help="The size of slow swings.")] = 0.1,
    outbreaks: Annotated[
        int, typer.Option(min=0, help="Planted in the second half. The last is still on.")
    ] = 3,
    kind: Annotated[str, typer.Option(help="As for backtest --inject.")] = "large-hot-spot",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")] = 1,
) -> None:
    """Write a seeded feed: counts, locations, the planted outbreaks and a configuration."""
    import numpy as np

    from surveil.domain.periods import EARLIEST_DAY, Calendar
    from surveil.evaluation import simulation
    from surveil.evaluation.injection import KINDS, duration, plant

    if kind not in KINDS:
        raise InputError(f"--kind: {quoted(kind)} is not one of {', '.join(KINDS)}.")
    calendar = Calendar.named(period)
    last = calendar.last_complete(system_clock())
    if end != "now":
        last = calendar.period_of(calendar.parse(end, "day"))
    periods = range(last + 1 - max(round(years * calendar.per_year), 1), last + 1)
    if calendar.first_days(np.array([periods[0]]))[0] < EARLIEST_DAY:
        raise InputError("the feed would begin before 1950. Give fewer --years or a later --end.")
    if len(periods) * side**2 > _MAX_CELLS:
        raise InputError(f"that is over {_MAX_CELLS:,} counts. Give fewer --years or less --side.")
    length, room = duration(kind, calendar), len(periods) // 2 // max(outbreaks, 1)
    if outbreaks and room < length:
        raise InputError(f"{outbreaks} outbreaks do not fit. Give fewer, or more --years.")
    holidays = simulation.usual_holidays(calendar, periods)
    feed = simulation.simulate(
        calendar,
        periods,
        seed=seed,
        side=side,
        mean=mean,
        dispersion=dispersion,
        trend=trend,
        wander=wander,
        holidays=holidays,
    )
    rng, planted = np.random.default_rng([seed, 1]), ["location,start,end\n"]
    for number in reversed(range(outbreaks)):
        # Outbreak 0 is the newest, and runs to the end of the feed.
        jitter = int(rng.integers(room - length + 1)) // 2 if number else 0
        stop = len(periods) - number * room - jitter
        when = periods[stop - length : stop]
        outbreak = plant(
            kind, calendar, feed.geography, feed.counts[:stop].astype(float), when, rng
        )
        assert outbreak.extra is not None
        feed.counts[stop - length : stop, list(outbreak.columns)] += outbreak.extra
        days = f"{calendar.first_day(when[0])},{calendar.last_day(when[-1])}"
        planted += (f"{feed.geography.ids[column]},{days}\n" for column in outbreak.columns)
    files = {
        "counts.csv": feed.csv(periods[0], last),
        "locations.csv": simulation.locations_csv(feed.geography),
        "planted.csv": "".join(planted),
        "surveil.yaml": f"streams:\n  - name: simulated\n    period: {calendar.name}\n"
        f"    locations: locations.csv\n    holidays: [{', '.join(map(str, holidays))}]\n",
    }
    for name in files:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Remove it, or give another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    print(f"Wrote {', '.join(files)} in {folder}.")
