"""How severe a finding is, and whether it is worth an update."""

from collections.abc import Sequence
from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.wording import place_names, worst_first
from surveil.config.streams import Stream
from surveil.domain.findings import Finding
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import plural

SEVERITIES = ("low", "medium", "high")
# The least recurrence interval in years, and the least excess, of "medium" and of "high".
_STEPS = ((1, 5), (5, 20))
_GROWTH = 1.5
_FLARE, _LEAST_FLARE = 4, 10
_TOLD_CLUSTERS = 3


def severity(finding: Finding) -> str:
    # A change in the kind of cases concerns all those in the cluster.
    size = finding.observed if finding.change else abs(finding.excess)
    years = min(finding.rarity, finding.recurrence_days) / DAYS_PER_YEAR
    reached = sum(years >= least and size >= cases for least, cases in _STEPS)
    return SEVERITIES[max(reached, finding.glaring)]


def news(stream: Stream, alert: Alert, lead: Finding, level: str) -> list[str]:
    """The material changes since the last event, as sentences."""
    changes, whose = [], "The"
    before, excess = abs(alert.told["observed"] - alert.told["expected"]), abs(lead.excess)
    if alert.told["region_wide"] and not lead.region_wide and alert.local_excess:
        before, whose = alert.local_excess, "Its largest cluster's"
    if excess >= max(_GROWTH * before, before + 2) and not retells(alert, lead):
        gap = "excess" if lead.excess > 0 else "shortfall"
        changes.append(f"{whose} {gap} has grown from {before:,.0f} to {excess:,.0f} cases.")
    known = {*alert.named, *(location for location, gap in lead.gaps.items() if gap <= 0)}
    added = [location for location in lead.reach if location not in known]
    if 4 * len(added) >= len(lead.reach):
        everywhere = lead.region_wide and not lead.concentrated
        reach = "the whole region" if everywhere else place_names(stream.geography, added)
        changes.append(f"It now reaches {reach}.")
    if SEVERITIES.index(level) > SEVERITIES.index(alert.told["severity"]):
        changes.append(f"Its severity has risen to {level}.")
    return changes


def flare_ups(stream: Stream, alert: Alert, findings: Sequence[Finding]) -> list[str]:
    """A zone may have taken a location in as a bystander. Its own outbreak is still news."""
    places = {
        location: None
        for finding in findings
        for location, gap in finding.gaps.items()
        if 3 * gap >= abs(finding.excess) and _far_above(gap, alert.named.get(location, 0))
    }
    kind = "fall" if alert.low else "rise"
    return (
        [f"It now includes a sharp {kind} in {place_names(stream.geography, list(places))}."]
        if places
        else []
    )


def dwarfs(finding: Finding, alert: Alert) -> bool:
    """Whether it is far above all that the alert has told of its places."""
    there = sum(alert.named.get(location, 0) for location in finding.locations)
    return _far_above(abs(finding.excess), alert.peak if finding.region_wide else there)


def _far_above(excess: float, told: float) -> bool:
    return excess >= max(_FLARE * told, told + _LEAST_FLARE)


def retells(alert: Alert, lead: Finding) -> bool:
    """Whether it is only the total's longer view of a cluster that has been told as one."""
    told = alert.told
    if told["region_wide"] or not lead.concentrated or not set(lead.reach) <= set(alert.named):
        return False
    days = (date.fromisoformat(told["end"]) - date.fromisoformat(told["start"])).days + 1
    return bool(lead.excess / lead.days < 2 * (told["observed"] - told["expected"]) / days)


def untold_clusters(
    alert: Alert, lead: Finding | None, findings: Sequence[Finding]
) -> list[Finding]:
    """The local clusters, rarest first, that the lead's figures would hide.

    A rise everywhere takes in all local clusters, and each must still be named once.
    """
    spotted, untold = set(alert.spotted), []
    if lead and not lead.region_wide and not set(lead.locations) <= set(alert.named):
        spotted.update(lead.locations)
    for finding in sorted(findings, key=lambda each: (-each.rarity, each.p_value)):
        added = set(finding.locations) - spotted
        if not finding.region_wide and 4 * len(added) > 3 * len(finding.locations):
            untold.append(finding)
            spotted |= added
    return untold


def further_clusters(
    lead: Finding | None, findings: Sequence[Finding], untold: Sequence[Finding]
) -> list[Finding]:
    """The untold local clusters besides the lead, and those that share no location with them."""
    further = [each for each in untold if each is not lead]
    taken = {
        i for each in (lead, *further) if each and not each.region_wide for i in each.locations
    }
    for finding in sorted(findings, key=lambda each: (-each.rarity, each.p_value)):
        if not finding.region_wide and taken.isdisjoint(finding.locations):
            further.append(finding)
            taken.update(finding.locations)
    return further


def tell_clusters(stream: Stream, alert: Alert, clusters: Sequence[Finding]) -> list[str]:
    includes = "It now includes" if alert.events else "It includes"
    places = (
        place_names(stream.geography, worst_first(f.figures())) for f in clusters[:_TOLD_CLUSTERS]
    )
    sentences = [f"{includes} a cluster in {place}." for place in places]
    if (more := len(clusters) - _TOLD_CLUSTERS) > 0:
        sentences.append(f"{includes} {plural(more, 'more cluster')}.")
    return sentences
