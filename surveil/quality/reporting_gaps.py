"""Follows each location through time, and finds the spells in which it reported nothing.

A period's *level* is what the reporting locations have for each unit of their shares. A location's
*usual* count is its share times the level, which takes out season and weekday. Its *modest* count
is the least of its usual, recent and latest counts, so that neither an outbreak elsewhere nor the
end of its own makes a zero surprising. Through a spell the modest count fades, as fast as the
location's counts have been known to drift.

A period's chance of a gap is h + (1 − h)·p. The *habit* h is how often the location had a gap when
it should not, drawn towards the stream's rate. For a zero, p is that of a negative binomial with
the modest mean and θ = 4. For an absent row it is 0, and has a habit of its own.
"""

# mypy: disable-error-code="no-untyped-def"

from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Bools, Floats
from surveil.domain.periods import Unit

# The expected count below which a zero says little.
_FEW = 4.0
# The chance below which a spell is not taken for the location's ordinary course.
_REMOTE = 1e-4
# The half-life of what is learned, the periods needed to begin, and the latest count's weight.
# One day's count is too noisy to stand for the latest level alone.
_MEMORY = {
    "day": (56.0, 21, 0.3),
    "week": (26.0, 8, 1.0),
    "month": (12.0, 6, 1.0),
    "year": (8.0, 4, 1.0),
}
# A location's recent count forgets this many times as fast as its share does.
_RECENT_SPEED = 6
# The θ of a zero's negative binomial. It is low, since real counts come in bursts.
_SHAPE = 4
# Sources suppress counts under 5 or 10, so a blank where this many are expected is a gap.
_NEVER_SUPPRESSED = 20.0
# Stray reports of up to this part of the modest count do not end a spell.
_TRICKLE = 0.1
# A stream begins with this habit of gaps, worth so many periods of its own.
_PRIOR_HABIT, _PRIOR_HABIT_PERIODS = 0.003, 50
# A location begins with the stream's habit, worth so many periods of its own.
_STREAM_HABIT_PERIODS = 20
# Only a spell's first periods teach the habit, or one long silence would excuse the next.
_LESSONS_A_SPELL = 7
# A stream begins with this dispersion, worth so many counts, and never has less than the last.
_PRIOR_DISPERSION, _PRIOR_DISPERSION_COUNTS, _LEAST_DISPERSION = 0.05, 4, 0.005
# A squared error beyond this many variances, or three standard deviations, is not noise.
_MOST_SQUARED_ERROR = 9
# A count is learned only up to this multiple of the usual count plus one. The rest is a *burst*.
_BURST = 2
# A location adds to the level only up to this multiple of its share of the peak level, plus one.
# The peak fades by the second figure each period, so that it follows a season down.
_ABOVE_PEAK, _PEAK_KEPT = 3, 0.9
# The modest count is at most this multiple of the latest count plus one, so it follows a fall.
_ABOVE_LATEST = 1.5
# A location with this share of the cases makes the others look high if it falls to the second
# figure times its modest count. Such a fall is a *dip*.
_LARGE_SHARE, _DIP = 0.05, 0.7
_ZERO, _ABSENT = 0, 1

SPELL = np.dtype(
    [
        ("column", "i8"),
        ("first", "i8"),
        ("last", "i8"),
        ("periods", "i8"),  # Those from first to last that were not skipped.
        ("observed", "f8"),
        ("expected", "f8"),  # The sum of what its recent share would have given.
        ("modest", "f8"),  # The sum of its modest counts.
        ("levels", "f8"),  # The sum of the stream's levels.
        ("faded", "f8"),  # The part of the modest count that is still expected,
        ("fading", "f8"),  # and the factor by which that part falls each period.
        ("chance", "f8"),
        ("habit", "f8"),
        ("share", "f8"),  # Of the stream's cases.
        ("dispersion", "f8"),  # The stream's variance beyond Poisson, over the squared mean.
    ]
)
_HABITS = [("gaps", "f8", 2), ("chances", "f8", 2)]
_PLACE = np.dtype(
    [
        ("seen", "f8"),  # The periods learned from.
        ("share", "f8"),  # Of the level: cases / levels, both faded sums.
        ("cases", "f8"),
        ("levels", "f8"),
        ("bursts", "f8"),  # The cases beyond twice the usual count, which ``cases`` leaves out.
        ("recent", "f8"),  # The mean count of the last few periods,
        ("recent_level", "f8"),  # and the stream's mean level in them.
        ("latest", "f8"),
        *_HABITS,
    ]
)
_STREAM = np.dtype([("errors", "f8"), ("trials", "f8"), ("dispersion", "f8"), *_HABITS])

_inlined = njit(nogil=True, cache=True, inline="always", error_model="numpy")


@dataclass(frozen=True, eq=False)
class Lapses:
    """What following the locations found.

    expected: [T, L], the usual counts, NaN until a location has some history.
    dips: [T, L], where a large location reported something, but far too little.
    spells: of ``SPELL``, those that are out of the ordinary.
    """

    expected: Floats
    dips: Bools
    spells: np.ndarray


def follow(
    unit: Unit, counts: Floats, completeness: Floats, skipped: Bools, suppressed: Bools
) -> Lapses:
    """Follows each column of ``counts``. Skipped cells are neither judged nor learned from.

    ``completeness`` is [T], and the other arrays are [T, L].
    """
    width = counts.shape[1]
    expected, dips = np.empty(counts.shape), np.zeros(counts.shape, dtype=bool)
    places, running = np.zeros(width, _PLACE), np.zeros(width, SPELL)
    places["share"], running["column"] = 1, np.arange(width)
    # A spell and the report that ends it take two periods.
    spells = np.empty((len(counts) // 2 + 1) * width, SPELL)
    given = (np.ascontiguousarray(each) for each in (counts, completeness, skipped, suppressed))
    state = np.zeros(1, _STREAM), places, running
    found = _follow(*given, *_MEMORY[unit], *state, expected, dips, spells)
    return Lapses(expected, dips, spells[:found].copy())


@njit(nogil=True, cache=True, error_model="numpy")
def _follow(
    counts,
    parts,
    skipped,
    suppressed,
    half_life,
    warm_up,
    latest_weight,
    streams,
    places,
    running,
    expected,
    dips,
    spells,
):
    """Fills the last three arrays, and returns the number of spells."""
    stream, width = streams[0], counts.shape[1]
    keep, quick = 0.5 ** (1 / half_life), 1 - 0.5 ** (_RECENT_SPEED / half_life)
    found, level, peak = 0, 1.0, np.inf
    for t in range(len(counts)):
        part, whole = parts[t], 1 / parts[t]
        cases = reporting = shares = 0.0
        for column in range(width):
            place, count = places[column], counts[t, column]
            shares += place.share
            lapsed = running[column].modest >= _FEW
            if not (lapsed | skipped[t, column] | np.isnan(count)):
                # An outbreak in one location must not raise what is expected of the others.
                most = _ABOVE_PEAK * (place.share * peak + 1)
                cases += min(count, most) if place.seen else count
                reporting += place.share
        if width == 1:
            level = part
        elif reporting > 0:
            level = cases / reporting
            peak = level if peak == np.inf else max(level, _PEAK_KEPT * peak)
        _age(stream, keep)
        for column in range(width):
            place, spell, count = places[column], running[column], counts[t, column]
            own = place.recent * part
            usual = own if width == 1 else place.share * level
            modest = min(place.share * level, own, _ABOVE_LATEST * place.latest * part + 1)
            known, absent = place.seen >= warm_up, np.isnan(count)
            expected[t, column] = usual if known else np.nan
            hidden = absent and (
                not known or (suppressed[t, column] and modest < _NEVER_SUPPRESSED)
            )
            if skipped[t, column] or hidden:
                continue
            if spell.periods:
                modest *= spell.faded
                lapse = absent or count <= _TRICKLE * modest
            else:
                lapse = absent | (known & (count == 0) & (modest >= 1))
            if lapse:
                kind = _ABSENT if absent and not suppressed[t, column] else _ZERO
                if not spell.periods:
                    _begin(spell, t, kind, place, stream, shares)
                owed = place.recent * level / max(place.recent_level, 1e-9)
                _extend(spell, t, kind, 0.0 if absent else count, owed, modest, level)
                if spell.periods <= _LESSONS_A_SPELL and (kind == _ABSENT or modest >= _FEW):
                    _note_gap(place, kind)
                    _note_gap(stream, kind)
                continue
            if spell.periods:
                if _is_unusual(spell):
                    spells[found] = spell
                    found += 1
                else:
                    _learn_zeros(place, spell, keep, quick)
                spell.periods, spell.modest = 0, 0.0
            dip = False
            if place.share > _LARGE_SHARE * shares and known and 0 < count < _DIP * modest:
                others = place.share * (cases - count) / max(reporting - place.share, 1e-9)
                dips[t, column] = dip = width > 1 and _far_below(count, min(own, others), stream)
            _learn_share(place, count, level, known, keep)
            stream.chances[_ABSENT] += 1
            if not dip:
                capped = min(count, _BURST * (usual + 1)) if known else count
                place.latest += latest_weight * (count * whole - place.latest)
                weight = quick if known else 1 / place.seen
                place.recent += weight * (capped * whole - place.recent)
                place.recent_level += weight * (level * whole - place.recent_level)
                if known and modest >= _FEW:
                    _learn_noise(place, stream, count, usual, keep)
    for column in range(width):
        if running[column].periods and _is_unusual(running[column]):
            spells[found] = running[column]
            found += 1
    return found


@_inlined
def _age(stream, keep):
    """Begins a period: estimates the stream's dispersion, and fades what the stream has learned."""
    errors = stream.errors + _PRIOR_DISPERSION * _PRIOR_DISPERSION_COUNTS
    stream.dispersion = max(errors / (stream.trials + _PRIOR_DISPERSION_COUNTS), _LEAST_DISPERSION)
    stream.errors *= keep
    stream.trials *= keep
    for kind in (_ZERO, _ABSENT):
        stream.gaps[kind] *= keep
        stream.chances[kind] *= keep


@_inlined
def _begin(spell, row, kind, place, stream, shares):
    """Begins a spell, with the location's habit of such gaps and the fading of its level.

    A level is less sure to last where counts are small, the stream is noisy, or the location's
    cases have come in bursts, which end. The three weights are empirical.
    """
    common = _habit(stream, kind, _PRIOR_HABIT, _PRIOR_HABIT_PERIODS)
    spell.habit = _habit(place, kind, common, _STREAM_HABIT_PERIODS)
    bursty = place.bursts / (place.cases + place.bursts + 1)
    spell.fading = 1 / (1 + 1 / (16 * place.recent + 1) + stream.dispersion / 3 + 1.5 * bursty**2)
    spell.first, spell.share, spell.dispersion = row, place.share / shares, stream.dispersion
    spell.observed = spell.expected = spell.levels = 0.0
    spell.chance = spell.faded = 1.0


@_inlined
def _extend(spell, row, kind, count, owed, modest, level):
    """Adds a period to a spell."""
    spell.last = row
    spell.periods += 1
    spell.observed += count
    spell.expected += owed
    spell.modest += modest
    spell.levels += level
    spell.faded *= spell.fading
    zero = 1 / (1 + modest / _SHAPE) ** _SHAPE if kind == _ZERO else 0.0
    # The floor keeps a long spell's chance clear of slow subnormal numbers.
    spell.chance = max(spell.chance * (spell.habit + (1 - spell.habit) * zero), 1e-200)


@_inlined
def _is_unusual(spell):
    """True if the spell may be a fault, and so is reported and not learned from."""
    return spell.chance < _REMOTE or spell.modest >= _FEW * spell.periods


@_inlined
def _habit(habits, kind, prior, periods):
    """How often there was a gap where there could have been one, drawn towards ``prior``."""
    return (habits.gaps[kind] + periods * prior) / (habits.chances[kind] + periods)


@_inlined
def _note_gap(habits, kind):
    habits.gaps[kind] += 1
    habits.chances[kind] += 1


@_inlined
def _far_below(count, mean, stream):
    """True if the count is a dip below ``mean``, and further below than noise explains."""
    variance = mean * (1 + stream.dispersion * count)
    return count < _DIP * mean and (mean - count) ** 2 > _MOST_SQUARED_ERROR * variance


@_inlined
def _learn_zeros(place, spell, keep, quick):
    """Learns an ordinary spell's zeros. They wait for its end, in case the spell is a fault."""
    kept = keep**spell.periods
    place.cases *= kept
    place.bursts *= kept
    place.levels = place.levels * kept + spell.levels * (1 + kept) / 2
    place.recent *= (1 - quick) ** spell.periods


@_inlined
def _learn_share(place, count, level, known, keep):
    """Learns a location's share from a count, of which an outbreak or a backlog adds little."""
    capped = min(count, _BURST * (place.share * level + 1)) if known else count
    place.cases = place.cases * keep + capped
    place.bursts = place.bursts * keep + count - capped
    place.levels = place.levels * keep + level
    place.share = (place.cases + 0.01) / (place.levels + 0.01)
    place.seen += 1
    place.gaps[_ABSENT] *= keep
    place.chances[_ABSENT] = place.chances[_ABSENT] * keep + 1


@_inlined
def _learn_noise(place, stream, count, usual, keep):
    """Learns the dispersion, and that there was no gap, from a count that was sure to come."""
    place.gaps[_ZERO] *= keep
    place.chances[_ZERO] = place.chances[_ZERO] * keep + 1
    stream.chances[_ZERO] += 1
    variance = usual * (1 + stream.dispersion * usual)
    error = min((count - usual) ** 2 - usual, _MOST_SQUARED_ERROR * variance)
    stream.errors += error / usual**2
    stream.trials += 1
