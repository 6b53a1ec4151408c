"""Keeps the stored record of a stream's past periods up to date."""

from collections.abc import Callable

from surveil.config.streams import Stream
from surveil.detection.calibration import calibration_periods
from surveil.detection.late import out_of_reach
from surveil.detection.replay import replay, still_valid
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.store.database import Store
from surveil.store.past import load_past, save_past

_BATCH = 32


def past_of(
    store: Store,
    stream_id: int,
    stream: Stream,
    timeline: Timeline,
    period: int,
    received: int,
    since: Callable[[int], Versions],
    replayed: Callable[[range], list[PastPeriod]] | None = None,
) -> list[PastPeriod]:
    """What calibrates a scan of this period. Replays what is not stored, or no longer holds.

    The timeline is of the stream's first ``received`` versions. ``since(n)`` gives those of them
    that came after the first n. Progress is stored as it is made, so a restart goes on from there.
    """
    wanted = calibration_periods(stream, timeline, period)
    with store.reading() as connection:
        stored, seen = load_past(connection, stream_id, stream.fingerprint)
    # Scans that go back for late reports need a little more than the newest one does.
    oldest = out_of_reach(stream, wanted.start, 0).start
    past = [each for each in stored if each.period >= oldest] if seen <= received else []
    if past:
        past = past[: still_valid(stream, past, since(seen))]
    if not any(each.period in wanted for each in past):
        past = []
    while sum(each.period in wanted for each in past) < len(wanted):
        first = past[0].period if past else wanted.start
        kept = range(first, first + len(past))
        periods = range(kept.stop, min(kept.stop + _BATCH, wanted.stop))
        if first > wanted.start:
            periods = range(max(first - _BATCH, wanted.start), first)
        more = replayed(periods) if replayed else [replay(stream, timeline, p) for p in periods]
        with store.writing() as connection:
            save_past(connection, stream_id, stream.fingerprint, received, kept, more)
        past = sorted([*past, *more], key=lambda each: each.period)
    return [each for each in past if each.period in wanted]
