"""Ways out for a file that the chosen detectors could not judge."""

import re
from collections.abc import Sequence

from surveil.config.streams import Stream
from surveil.domain.findings import Analysis

_TOO_SHORT = re.compile(r"needs \d+ \w+ of history")
_MOST_UNWATCHED = 0.25


def short_history_hint(stream: Stream, scans: Sequence[Analysis]) -> list[str]:
    """A line to print, if in many of the scans every detector lacked history."""
    blind = sum(all(_TOO_SHORT.match(r.reason or "") for r in scan.results) for scan in scans)
    if blind <= _MOST_UNWATCHED * len(scans):
        return []
    hint = "The history is short. With a column `expected`, the default detectors need none."
    if "ears" not in stream.settings.detectors:
        hint += " `--detector ears` needs less than they do."
    return [hint]
