"""Advice for a file that the chosen detectors could not judge."""

from collections.abc import Sequence

from surveil.config.streams import Stream
from surveil.domain.findings import Analysis

_MOST_UNWATCHED = 0.25
"""The share of the scans that may lack history without a hint, as a backtest's first ones do."""


def short_history_hint(stream: Stream, scans: Sequence[Analysis]) -> list[str]:
    """Returns a line of advice if, in many of the scans, every detector lacked history."""
    blind = sum(all(r.reason_code == "short-history" for r in scan.results) for scan in scans)
    if blind <= _MOST_UNWATCHED * len(scans):
        return []
    hint = "The history is short. With a column `expected`, the default detectors need none."
    if "ears" not in stream.settings.detectors:
        hint += " `--detector ears` needs less than they do."
    return [hint]
