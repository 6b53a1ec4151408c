"""A finding in plain language."""

from surveil.config.streams import Stream
from surveil.domain.findings import Finding

_NAMED = 3


def summarise(stream: Stream, finding: Finding) -> str:
    geography, calendar = stream.geography, stream.calendar
    names = [geography.names[geography.index[location]] for location in finding.locations]
    if finding.region_wide:
        names = ["the whole region"]
    elif len(names) > _NAMED + 1:
        names = [*names[:_NAMED], f"{len(names) - _NAMED} more locations"]
    place = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    periods = calendar.period_of(finding.end) - calendar.period_of(finding.start) + 1
    expected = f"{finding.expected:,.{0 if finding.expected >= 2 else 1}f}"
    return (
        f"{finding.observed:,} {stream.name} case{'s' * (finding.observed != 1)} in {place} in the "
        f"{calendar.span(periods).removeprefix('1 ')} to {finding.end.day} {finding.end:%B}, "
        f"where {'under 0.1' if expected == '0.0' else expected} were expected."
    )
