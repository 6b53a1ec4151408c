"""Follows each location through time, and finds the spells in which it reported nothing.

A location's *usual* count is its share of what the reporting locations have in that period, which
takes out season and weekday. Its *modest* count is the least of that and its own recent counts, so
that neither an outbreak elsewhere nor the end of its own makes a zero surprising. Through a spell
the modest count fades, as fast as that location's level has been known to drift.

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

FEW = 4.0
"""The expected count below which a zero says little."""
REMOTE = 1e-4
"""The chance below which a spell is not taken for the location's ordinary course."""

# The half-life of what is learned, the periods needed to begin, and the latest count's weight.
_MEMORY = {
    "day": (56.0, 21, 0.3),
    "week": (26.0, 8, 1.0),
    "month": (12.0, 6, 1.0),
    "year": (8.0, 4, 1.0),
}
_NEVER_SUPPRESSED = 20.0
_TRICKLE = 0.1
_PRIOR_HABIT = 0.003
_LESSONS_A_SPELL = 7
_LARGE_SHARE = 0.05
_DIP = 0.7
_ZERO, _ABSENT = 0, 1

SPELL = np.dtype(
    [
        ("column", "i8"),
        ("first", "i8"),
        ("last", "i8"),
        ("periods", "i8"),  # Those from first to last that were not skipped.
        ("absent", "i8"),  # Those of them without a row.
        ("observed", "f8"),
        ("expected", "f8"),  # The sum of what its recent share would have given,
        ("squares", "f8"),  # and of the squares.
        ("modest", "f8"),
        ("levels", "f8"),
        ("faded", "f8"),
        ("fading", "f8"),
        ("chance", "f8"),
        ("habit", "f8"),
        ("share", "f8"),  # Of the stream's cases.
        ("extra", "f8"),  # The stream's variance beyond Poisson, over the squared mean.
    ]
)
_HABITS = [("gaps", "f8", 2), ("chances", "f8", 2)]
_PLACE = np.dtype(
    [
        ("seen", "f8"),
        ("share", "f8"),  # Of the level: cases / levels, both faded sums.
        ("cases", "f8"),
        ("levels", "f8"),
        ("bursts", "f8"),  # The cases beyond twice the usual count, which ``cases`` leaves out.
        ("recent", "f8"),
        ("recent_level", "f8"),
        ("latest", "f8"),
        *_HABITS,
    ]
)
_STREAM = np.dtype([("errors", "f8"), ("trials", "f8"), ("extra", "f8"), *_HABITS])

_inlined = njit(nogil=True, cache=True, inline="always", error_model="numpy")


@dataclass(frozen=True, eq=False)
class Lapses:
    """expected: [T, L], the usual counts, NaN until a location has some history.

    dips: [T, L], where a large location reported something, but far too little.
    spells: of ``SPELL``, those that are out of the ordinary.
    """

    expected: Floats
    dips: Bools
    spells: np.ndarray


def follow(
    unit: Unit, counts: Floats, completeness: Floats, skipped: Bools, suppressed: Bools
) -> Lapses:
    """The arrays are [T, L], and ``completeness`` [T]. Skipped cells neither teach nor count."""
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
    haste,
    streams,
    places,
    running,
    expected,
    dips,
    spells,
):
    """Fills the last three arrays, and returns the number of spells."""
    stream, width = streams[0], counts.shape[1]
    keep, quick = 0.5 ** (1 / half_life), 1 - 0.5 ** (6 / half_life)
    found, level, peak = 0, 1.0, np.inf
    for t in range(len(counts)):
        part, whole = parts[t], 1 / parts[t]
        cases = reporting = shares = 0.0
        for column in range(width):
            place, count = places[column], counts[t, column]
            shares += place.share
            lapsed = (running[column].modest >= FEW) | ((count == 0) & (place.recent * part >= FEW))
            if not (lapsed | skipped[t, column] | np.isnan(count)):
                # An outbreak in one location must not raise what is expected of the others.
                cases += min(count, 3 * place.share * peak + 3) if place.seen else count
                reporting += place.share
        if width == 1:
            level = part
        elif reporting > 0:
            level = cases / reporting
            peak = level if peak == np.inf else max(level, 0.9 * peak)
        _age(stream, keep)
        for column in range(width):
            place, spell, count = places[column], running[column], counts[t, column]
            own = place.recent * part
            usual = own if width == 1 else place.share * level
            modest = min(place.share * level, own, 1.5 * place.latest * part + 1)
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
                # The others may be in a wave that this location has no part in.
                owed = min(place.recent * level / max(place.recent_level, 1e-9), 3 * own + 1)
                _extend(spell, t, kind, 0.0 if absent else count, owed, modest, level)
                if spell.periods <= _LESSONS_A_SPELL and (kind == _ABSENT or modest >= FEW):
                    _note_gap(place, kind)
                    _note_gap(stream, kind)
                continue
            if spell.periods:
                if _odd(spell):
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
                capped = min(count, 2 * usual + 2) if known else count
                place.latest += haste * (count * whole - place.latest)
                weight = quick if known else 1 / place.seen
                place.recent += weight * (capped * whole - place.recent)
                place.recent_level += weight * (level * whole - place.recent_level)
                if known and modest >= FEW:
                    _learn_noise(place, stream, count, usual, keep)
    for column in range(width):
        if running[column].periods and _odd(running[column]):
            spells[found] = running[column]
            found += 1
    return found


@_inlined
def _age(stream, keep):
    stream.extra = max((stream.errors + 0.2) / (stream.trials + 4), 0.005)
    stream.errors *= keep
    stream.trials *= keep
    for kind in (_ZERO, _ABSENT):
        stream.gaps[kind] *= keep
        stream.chances[kind] *= keep


@_inlined
def _begin(spell, row, kind, place, stream, shares):
    common = (stream.gaps[kind] + 50 * _PRIOR_HABIT) / (stream.chances[kind] + 50)
    spell.habit = (place.gaps[kind] + 20 * common) / (place.chances[kind] + 20)
    bursty = place.bursts / (place.cases + place.bursts + 1)
    spell.fading = 1 / (1 + 1 / (16 * place.recent + 1) + stream.extra / 3 + 1.5 * bursty**2)
    spell.first, spell.share, spell.extra = row, place.share / shares, stream.extra
    spell.observed = spell.expected = spell.squares = spell.levels = 0.0
    spell.chance = spell.faded = 1.0
    spell.absent = 0


@_inlined
def _extend(spell, row, kind, count, owed, modest, level):
    spell.last = row
    spell.periods += 1
    spell.absent += kind
    spell.observed += count
    spell.expected += owed
    spell.squares += owed**2
    spell.modest += modest
    spell.levels += level
    spell.faded *= spell.fading
    zero = 1 / (1 + modest / 4) ** 4 if kind == _ZERO else 0.0
    # The floor keeps a long spell's chance clear of slow subnormal numbers.
    spell.chance = max(spell.chance * (spell.habit + (1 - spell.habit) * zero), 1e-200)


@_inlined
def _odd(spell):
    return spell.chance < REMOTE or spell.modest >= FEW * spell.periods


@_inlined
def _note_gap(habits, kind):
    habits.gaps[kind] += 1
    habits.chances[kind] += 1


@_inlined
def _far_below(count, mean, stream):
    return count < _DIP * mean and (mean - count) ** 2 > 9 * mean * (1 + stream.extra * count)


@_inlined
def _learn_zeros(place, spell, keep, quick):
    """An ordinary spell teaches only once it is over, since it might have proved a fault."""
    kept = keep**spell.periods
    place.cases *= kept
    place.bursts *= kept
    place.levels = place.levels * kept + spell.levels * (1 + kept) / 2
    place.recent *= (1 - quick) ** spell.periods


@_inlined
def _learn_share(place, count, level, known, keep):
    """An outbreak or a backlog must not raise the share by much."""
    capped = min(count, 2 * place.share * level + 2) if known else count
    place.cases = place.cases * keep + capped
    place.bursts = place.bursts * keep + count - capped
    place.levels = place.levels * keep + level
    place.share = (place.cases + 0.01) / (place.levels + 0.01)
    place.seen += 1
    place.gaps[_ABSENT] *= keep
    place.chances[_ABSENT] = place.chances[_ABSENT] * keep + 1


@_inlined
def _learn_noise(place, stream, count, usual, keep):
    place.gaps[_ZERO] *= keep
    place.chances[_ZERO] = place.chances[_ZERO] * keep + 1
    stream.chances[_ZERO] += 1
    error = min((count - usual) ** 2 - usual, 9 * usual * (1 + stream.extra * usual))
    stream.errors += error / usual**2
    stream.trials += 1
