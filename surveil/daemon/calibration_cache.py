"""Caches in the store the replays of past periods that calibrate a stream's scans."""

from collections.abc import Callable

from surveil.config.streams import Stream
from surveil.detection.calibration import calibration_periods
from surveil.detection.late import beyond_the_windows
from surveil.detection.replay import replay, still_valid
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions
from surveil.store.database import Store
from surveil.store.past import load_past, save_past

# The number of periods that are replayed between two saves.
_REPLAY_BATCH = 32


def calibration_history(
    store: Store,
    stream_id: int,
    stream: Stream,
    timeline: Timeline,
    period: int,
    received: int,
    versions_since: Callable[[int], Versions],
    replay_periods: Callable[[range], list[PastPeriod]] | None = None,
) -> list[PastPeriod]:
    """Returns the replayed past periods that calibrate a scan of ``period``.

    Periods that are not stored, or that later reports have made invalid, are replayed. Each batch
    of replays is stored at once, so a restart goes on from there.

    received: the number of the stream's versions from which ``timeline`` was built.
    versions_since: given n, returns those of these versions that came after the first n.
    replay_periods: replays a range of periods. By default ``replay`` is called for each.
    """
    wanted = calibration_periods(stream, timeline, period)
    with store.reading() as connection:
        stored, stored_versions = load_past(connection, stream_id, stream.fingerprint)
    # Scans that go back for late reports need a little more than the newest one does.
    oldest = beyond_the_windows(stream, wanted.start, 0).start
    past = [each for each in stored if each.period >= oldest] if stored_versions <= received else []
    if past:
        past = past[: still_valid(stream, past, versions_since(stored_versions))]
    if not any(each.period in wanted for each in past):
        past = []
    while sum(each.period in wanted for each in past) < len(wanted):
        first = past[0].period if past else wanted.start
        kept = range(first, first + len(past))
        periods = range(kept.stop, min(kept.stop + _REPLAY_BATCH, wanted.stop))
        if first > wanted.start:
            periods = range(max(first - _REPLAY_BATCH, wanted.start), first)
        more = (
            replay_periods(periods)
            if replay_periods
            else [replay(stream, timeline, p) for p in periods]
        )
        with store.writing() as connection:
            save_past(connection, stream_id, stream.fingerprint, received, kept, more)
        past = sorted([*past, *more], key=lambda each: each.period)
    return [each for each in past if each.period in wanted]
