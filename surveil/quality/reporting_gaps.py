"""Follows each location through time, and finds the spells in which it reported nothing.

A period's *level* is the cases of the reporting locations divided by the sum of their shares. A
location's *usual* count is its share times the level, which takes out season and weekday. Its
*conservative* count is the least of its usual, recent and latest counts, so that neither an
outbreak elsewhere nor the end of its own outbreak makes a zero surprising. During a spell the
conservative count fades, as fast as the location's counts have been known to drift.

A period's chance of a gap is h + (1 − h)·p. The *gap rate* h is how often the location had a gap
where cases were expected, drawn towards the stream's rate. For a zero, p is the chance of a zero
under a negative binomial with the conservative mean and θ = 4. For an absent row p is 0, and h is
a separate rate.
"""

# mypy: disable-error-code="no-untyped-def"

from dataclasses import dataclass

import numpy as np
from numba import njit

from surveil.domain.arrays import Bools, Floats
from surveil.domain.periods import Unit

# The expected count below which a zero says little.
_FEW_CASES = 4.0
# A spell with a chance below this is not taken for the location's ordinary behaviour.
_UNUSUAL_CHANCE = 1e-4
# Each entry holds the half-life of what is learned, the warm-up periods before a location is
# judged, and the latest count's weight.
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
# Stray reports of up to this part of the conservative count do not end a spell.
_TRICKLE = 0.1
# A stream's gap rate has this prior, which is worth so many periods of the stream's own.
_PRIOR_GAP_RATE, _PRIOR_GAP_RATE_PERIODS = 0.003, 50
# A location's prior is the stream's gap rate, which is worth this many periods of its own.
_STREAM_GAP_RATE_PERIODS = 20
# Only this many periods of a spell add to the gap rate, or one long silence would excuse the next.
_LEARNED_PERIODS_PER_SPELL = 7
# A stream's dispersion has this prior, which is worth so many counts.
_PRIOR_DISPERSION, _PRIOR_DISPERSION_COUNTS = 0.05, 4
# A stream's dispersion is never taken to be below this.
_MIN_DISPERSION = 0.005
# A squared error beyond this many variances, or three standard deviations, is not noise.
_MAX_SQUARED_ERROR = 9
# A count is learned only up to this multiple of the usual count plus one. The rest is a *burst*.
_BURST = 2
# A location adds to the level only up to this multiple of its share of the peak level, plus one.
_ABOVE_PEAK = 3
# The peak level fades by this factor each period, so that it follows a season down.
_PEAK_KEPT = 0.9
# The conservative count is at most this multiple of the latest count plus one, to follow a fall.
_ABOVE_LATEST = 1.5
# A location with this share of the cases makes the others look high if its count falls sharply.
_LARGE_SHARE = 0.05
# Such a location has a *dip* if its count is under this share of its conservative count.
_DIP = 0.7
# The two kinds of gap, which index ``gaps`` and ``chances``: a count of 0, and an absent row.
_ZERO, _ABSENT = 0, 1

# A spell is a run of periods in which one location reported nothing, or next to nothing.
SPELL = np.dtype(
    [
        ("column", "i8"),
        ("first", "i8"),
        ("last", "i8"),
        ("periods", "i8"),  # Those from first to last that were not skipped.
        ("observed", "f8"),
        ("expected", "f8"),  # The sum of what its recent share would have given.
        ("conservative", "f8"),  # The sum of its conservative counts.
        ("levels", "f8"),  # The sum of the stream's levels.
        ("faded", "f8"),  # The part of the conservative count that is still expected,
        ("fading", "f8"),  # and the factor by which that part falls each period.
        ("chance", "f8"),
        ("gap_rate", "f8"),
        ("share", "f8"),  # Of the stream's cases.
        ("dispersion", "f8"),  # The stream's variance beyond Poisson, over the squared mean.
    ]
)
# For each kind of gap: the gaps seen, and the periods that could have had one.
_GAP_TALLY = [("gaps", "f8", 2), ("chances", "f8", 2)]
# What has been learned about one location.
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
        *_GAP_TALLY,
    ]
)
# What has been learned about the whole stream. ``errors / trials`` estimates its dispersion.
_STREAM = np.dtype([("errors", "f8"), ("trials", "f8"), ("dispersion", "f8"), *_GAP_TALLY])

_inlined = njit(nogil=True, cache=True, inline="always", error_model="numpy")


@dataclass(frozen=True, eq=False)
class ReportingGaps:
    """Holds the gaps found in each location's reports, and the counts that were expected.

    expected: [T, L], the usual counts, NaN until a location has some history.
    dips: [T, L], where a large location reported something, but far too little.
    spells: records of the type ``SPELL``, for the spells that are out of the ordinary.
    """

    expected: Floats
    dips: Bools
    spells: np.ndarray


def find_gaps(
    unit: Unit, counts: Floats, completeness: Floats, skipped: Bools, suppressed: Bools
) -> ReportingGaps:
    """Finds the unusual spells without reports in each column of ``counts``.

    Skipped cells are neither judged nor learned from. ``suppressed`` marks the counts that were
    withheld for being small. ``completeness`` is [T], and the other arrays are [T, L].
    """
    width = counts.shape[1]
    expected, dips = np.empty(counts.shape), np.zeros(counts.shape, dtype=bool)
    places, running = np.zeros(width, _PLACE), np.zeros(width, SPELL)
    places["share"], running["column"] = 1, np.arange(width)
    # A spell and the report that ends it take two periods.
    spells = np.empty((len(counts) // 2 + 1) * width, SPELL)
    given = (np.ascontiguousarray(each) for each in (counts, completeness, skipped, suppressed))
    state = np.zeros(1, _STREAM), places, running
    found = _find_gaps(*given, *_MEMORY[unit], *state, expected, dips, spells)
    return ReportingGaps(expected, dips, spells[:found].copy())


@njit(nogil=True, cache=True, error_model="numpy")
def _find_gaps(
    counts,
    completeness,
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
    """Walks through the periods, fills ``expected``, ``dips`` and ``spells``, and counts spells.

    ``streams`` (one record), ``places`` and ``running`` (each location's current spell) hold the
    state that is learned on the way. The module's docstring gives the model.
    """
    stream, width = streams[0], counts.shape[1]
    keep, recent_weight = 0.5 ** (1 / half_life), 1 - 0.5 ** (_RECENT_SPEED / half_life)
    found, level, peak = 0, 1.0, np.inf
    for t in range(len(counts)):
        arrived, to_complete = completeness[t], 1 / completeness[t]
        cases = reporting = shares = 0.0
        for column in range(width):
            place, count = places[column], counts[t, column]
            shares += place.share
            in_silence = running[column].conservative >= _FEW_CASES
            if not (in_silence | skipped[t, column] | np.isnan(count)):
                # An outbreak in one location must not raise what is expected of the others.
                cap = _ABOVE_PEAK * (place.share * peak + 1)
                cases += min(count, cap) if place.seen else count
                reporting += place.share
        if width == 1:
            level = arrived
        elif reporting > 0:
            level = cases / reporting
            peak = level if peak == np.inf else max(level, _PEAK_KEPT * peak)
        _begin_period(stream, keep)
        for column in range(width):
            place, spell, count = places[column], running[column], counts[t, column]
            own = place.recent * arrived
            usual = own if width == 1 else place.share * level
            conservative = min(place.share * level, own, _ABOVE_LATEST * place.latest * arrived + 1)
            known, absent = place.seen >= warm_up, np.isnan(count)
            expected[t, column] = usual if known else np.nan
            uninformative = absent and (
                not known or (suppressed[t, column] and conservative < _NEVER_SUPPRESSED)
            )
            if skipped[t, column] or uninformative:
                continue
            if spell.periods:
                conservative *= spell.faded
                is_gap = absent or count <= _TRICKLE * conservative
            else:
                is_gap = absent | (known & (count == 0) & (conservative >= 1))
            if is_gap:
                kind = _ABSENT if absent and not suppressed[t, column] else _ZERO
                if not spell.periods:
                    _begin_spell(spell, t, kind, place, stream, shares)
                missing = place.recent * level / max(place.recent_level, 1e-9)
                _extend_spell(
                    spell, t, kind, 0.0 if absent else count, missing, conservative, level
                )
                if spell.periods <= _LEARNED_PERIODS_PER_SPELL and (
                    kind == _ABSENT or conservative >= _FEW_CASES
                ):
                    _note_gap(place, kind)
                    _note_gap(stream, kind)
                continue
            if spell.periods:
                if _is_unusual(spell):
                    spells[found] = spell
                    found += 1
                else:
                    _learn_zeros(place, spell, keep, recent_weight)
                spell.periods, spell.conservative = 0, 0.0
            dip = False
            if place.share > _LARGE_SHARE * shares and known and 0 < count < _DIP * conservative:
                others = place.share * (cases - count) / max(reporting - place.share, 1e-9)
                dips[t, column] = dip = width > 1 and _far_below(count, min(own, others), stream)
            _learn_share(place, count, level, known, keep)
            stream.chances[_ABSENT] += 1
            if not dip:
                capped = min(count, _BURST * (usual + 1)) if known else count
                place.latest += latest_weight * (count * to_complete - place.latest)
                weight = recent_weight if known else 1 / place.seen
                place.recent += weight * (capped * to_complete - place.recent)
                place.recent_level += weight * (level * to_complete - place.recent_level)
                if known and conservative >= _FEW_CASES:
                    _learn_noise(place, stream, count, usual, keep)
    for column in range(width):
        if running[column].periods and _is_unusual(running[column]):
            spells[found] = running[column]
            found += 1
    return found


@_inlined
def _begin_period(stream, keep):
    """Begins a period: estimates the stream's dispersion, and fades what the stream has learned."""
    errors = stream.errors + _PRIOR_DISPERSION * _PRIOR_DISPERSION_COUNTS
    stream.dispersion = max(errors / (stream.trials + _PRIOR_DISPERSION_COUNTS), _MIN_DISPERSION)
    stream.errors *= keep
    stream.trials *= keep
    for kind in (_ZERO, _ABSENT):
        stream.gaps[kind] *= keep
        stream.chances[kind] *= keep


@_inlined
def _begin_spell(spell, row, kind, place, stream, shares):
    """Begins a spell, and fixes its gap rate and how fast its conservative count fades.

    A level is less sure to last where counts are small, the stream is noisy, or the location's
    cases have come in bursts, which end. The three weights are empirical.
    """
    common = _gap_rate(stream, kind, _PRIOR_GAP_RATE, _PRIOR_GAP_RATE_PERIODS)
    spell.gap_rate = _gap_rate(place, kind, common, _STREAM_GAP_RATE_PERIODS)
    bursty = place.bursts / (place.cases + place.bursts + 1)
    spell.fading = 1 / (1 + 1 / (16 * place.recent + 1) + stream.dispersion / 3 + 1.5 * bursty**2)
    spell.first, spell.share, spell.dispersion = row, place.share / shares, stream.dispersion
    spell.observed = spell.expected = spell.levels = 0.0
    spell.chance = spell.faded = 1.0


@_inlined
def _extend_spell(spell, row, kind, count, missing, conservative, level):
    """Adds a period to a spell."""
    spell.last = row
    spell.periods += 1
    spell.observed += count
    spell.expected += missing
    spell.conservative += conservative
    spell.levels += level
    spell.faded *= spell.fading
    zero = 1 / (1 + conservative / _SHAPE) ** _SHAPE if kind == _ZERO else 0.0
    # The floor keeps a long spell's chance clear of slow subnormal numbers.
    spell.chance = max(spell.chance * (spell.gap_rate + (1 - spell.gap_rate) * zero), 1e-200)


@_inlined
def _is_unusual(spell):
    """Returns whether the spell may be a fault, and so is reported and not learned from."""
    return spell.chance < _UNUSUAL_CHANCE or spell.conservative >= _FEW_CASES * spell.periods


@_inlined
def _gap_rate(tally, kind, prior, periods):
    """Returns the share of possible gaps that happened, drawn towards ``prior``."""
    return (tally.gaps[kind] + periods * prior) / (tally.chances[kind] + periods)


@_inlined
def _note_gap(tally, kind):
    tally.gaps[kind] += 1
    tally.chances[kind] += 1


@_inlined
def _far_below(count, mean, stream):
    """Returns whether the count is a dip below ``mean``, and further below than noise explains."""
    variance = mean * (1 + stream.dispersion * count)
    return count < _DIP * mean and (mean - count) ** 2 > _MAX_SQUARED_ERROR * variance


@_inlined
def _learn_zeros(place, spell, keep, recent_weight):
    """Learns from an ordinary spell's zeros, once the spell has ended and proved to be no fault."""
    kept = keep**spell.periods
    place.cases *= kept
    place.bursts *= kept
    place.levels = place.levels * kept + spell.levels * (1 + kept) / 2
    place.recent *= (1 - recent_weight) ** spell.periods


@_inlined
def _learn_share(place, count, level, known, keep):
    """Updates a location's share from a count, capped so an outbreak or backlog adds little."""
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
    """Updates the dispersion and the gap rates from a count for which a zero would be unusual."""
    place.gaps[_ZERO] *= keep
    place.chances[_ZERO] = place.chances[_ZERO] * keep + 1
    stream.chances[_ZERO] += 1
    variance = usual * (1 + stream.dispersion * usual)
    error = min((count - usual) ** 2 - usual, _MAX_SQUARED_ERROR * variance)
    stream.errors += error / usual**2
    stream.trials += 1
