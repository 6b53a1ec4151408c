"""Builds the event that opens or updates an alert, and records what that event has reported."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from surveil.alerts.alert import Alert, Event, Part, highest
from surveil.alerts.follow_up import FollowUp, half_of
from surveil.alerts.severity import SEVERITIES, highest_severity, severity
from surveil.alerts.update_policy import News, accounts_for, distinct, news_in
from surveil.alerts.wording import describe, headline, place_names, worst_first
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding, Searched
from surveil.domain.timeline import Timeline
from surveil.domain.words import plural

_MOST_CLUSTERS = 3
"""The clusters whose news an event spells out. The figures of the others are in its details."""


class EventBuilder:
    """Turns one scan's findings of one alert into its next event, if they hold any news."""

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis, alert: Alert) -> None:
        self._stream, self._timeline, self._scan, self._alert = stream, timeline, scan, alert

    def events(self, findings: Sequence[Finding], merged: bool = False) -> list[Event]:
        """Returns one event or none. ``merged`` says that another alert has just joined this one.

        An update leads with the cluster that has the most unreported cases.
        """
        alert, clusters = self._alert, distinct(findings)
        alert.detectors = sorted({*alert.detectors, *(each.detector for each in findings)})
        if not alert.events:
            changes = self._sentences(self._news(clusters[1:]))
            return [self._event(clusters, clusters, findings, changes)]
        news = self._news(clusters)
        news = sorted([*news, *self._growth(news)], key=lambda each: -each.cases)
        clusters = [*(each.finding for each in news), *clusters]
        if not clusters:
            return []
        changes, worst = self._sentences(news), max(clusters, key=_severity_rank)
        if (
            highest_severity(alert.last_figures["severity"], severity(worst))
            != alert.last_figures["severity"]
        ):
            changes.append(f"Its severity has risen to {severity(worst)}.")
        if revised_away(self._stream, alert, self._timeline, self._scan.now):
            changes.append("Earlier counts have been revised.")
        if merged and not changes:
            changes.append("It now includes another alert's cluster.")
        reported = [each.finding for each in news] or [worst]
        return [self._event(reported, clusters, findings, changes)] if changes else []

    def _follow(self, part: Part) -> FollowUp:
        return FollowUp(self._stream, self._timeline, self._scan, part)

    def _news(self, clusters: Sequence[Finding]) -> list[News]:
        context = self._timeline, self._scan.now
        news = (n for each in clusters for n in news_in(self._stream, self._alert, each, *context))
        return sorted(news, key=lambda each: -each.cases)

    def _growth(self, known: Sequence[News]) -> list[News]:
        """The reported clusters whose counts have grown, though no detector says so any more."""
        news, unit = [], self._stream.calendar.unit.replace("day", "week")
        # Where the whole region is followed, its growth speaks for that of its parts.
        wide = [part for part in self._alert.parts if part.figures["region_wide"]]
        for part in () if self._scan.again else wide or self._alert.parts:
            is_news = any(_covers(each.finding, part.figures) for each in known)
            if not is_news and (grown := self._follow(part).growth()):
                finding, before = grown
                sentence = f"Cases a {unit} have risen from {before:,.0f} to {finding.observed:,}."
                news.append(News(finding, sentence, finding.observed - before))
        return news

    def _sentences(self, news: Sequence[News]) -> list[str]:
        """All the news of the leading cluster, and then one sentence for each further one."""
        sentences = [each.sentence for each in news if each.finding is news[0].finding]
        further = {id(n.finding): n for n in reversed(news) if n.finding is not news[0].finding}
        others = sorted(further.values(), key=lambda each: -each.cases)
        for each in others[: _MOST_CLUSTERS - 1]:
            if each.sentence.startswith(("It includes", "It now")):
                sentences.append(each.sentence)
            else:
                sentences.append(f"It has also grown in {self._place(each.finding)}.")
        if (more := len(others) + 1 - _MOST_CLUSTERS) > 0:
            includes = "It now includes" if self._alert.events else "It includes"
            sentences.append(f"{includes} {plural(more, 'more cluster')}.")
        return sentences

    def _place(self, finding: Finding) -> str:
        if finding.region_wide:
            return "the whole region"
        return place_names(self._stream.geography, worst_first(finding.figures()))

    def _event(
        self,
        reported: Sequence[Finding],
        clusters: Sequence[Finding],
        findings: Sequence[Finding],
        changes: list[str],
    ) -> Event:
        """The first of the ``reported`` clusters leads. The details list the others found."""
        lead = reported[0]
        stream, alert, timeline, now = self._stream, self._alert, self._timeline, self._scan.now
        further = [
            c
            for n, c in enumerate(clusters)
            if not any(_same_place(c, other) for other in (lead, *clusters[:n]))
        ]
        # Severity does not fall while the alert is open, so that it cannot flap.
        level = highest_severity(
            alert.last_figures.get("severity", "low"), *map(severity, clusters)
        )
        past = self._scan.period < stream.due_period(now)
        alert.last_figures = describe(stream, lead, findings, past=past) | {"severity": level}
        if further:
            alert.last_figures["details"]["clusters"] = [each.figures() for each in further]
        of_a_kind = lead.change and timeline.kind == "cases"
        alert.reported_cases = None if of_a_kind else alert.recount(stream, timeline, now)
        alert.reported_corrections = alert.corrections(stream, timeline, now) if of_a_kind else None
        for cluster in reversed(reported):
            self._remember(cluster)
        alert.parts = _without_explained_rise(alert.parts)
        if not alert.main or _replaces(lead, alert.main):
            alert.main, alert.headline = alert.last_figures, headline(stream, lead)
        as_of, summary = stream.calendar.date_at(now), alert.last_figures["summary"]
        if alert.events:
            summary = " ".join([*changes, summary])
            return alert.emit("updated", as_of, summary=summary, changes=changes)
        return alert.emit("opened", as_of, summary=" ".join([summary, *changes]), changes=changes)

    def _remember(self, cluster: Finding) -> None:
        """Records the cluster's excess, and follows it in place of the parts that it overlaps."""
        stream, alert, timeline = self._stream, self._alert, self._timeline
        if cluster.region_wide:
            alert.reported_region_excess = max(alert.reported_region_excess, abs(cluster.excess))
        else:
            gaps = ((location, max(gap, 0)) for location, gap in cluster.excess_by_location.items())
            alert.reported_excess = highest([*alert.reported_excess.items(), *gaps])
        first, last = map(stream.calendar.period_of, (cluster.start, cluster.end))
        whole = timeline.total(list(range(len(stream.geography))), first, last, self._scan.now)
        of_counts = not (cluster.change and timeline.kind == "cases")
        alert.parts = [part for part in alert.parts if not _covers(cluster, part.figures)]
        alert.parts.append(Part(_core(cluster).figures(), whole, of_counts, self._scan.period))


def revised_away(stream: Stream, alert: Alert, timeline: Timeline, now: int) -> bool:
    """Whether revisions have taken back half or more of the excess that was last reported.

    For an alert on what cases are like, that is half of all the cases in the cluster.
    """
    excess = alert.last_figures["observed"] - alert.last_figures["expected"]
    if alert.reported_corrections is not None:
        corrected = alert.corrections(stream, timeline, now)
        size = (
            abs(excess)
            if alert.last_figures["scored_by"] == "bernoulli"
            else alert.last_figures["observed"]
        )
        return corrected is not None and half_of(corrected - alert.reported_corrections, size)
    counted = alert.recount(stream, timeline, now)
    return (
        alert.reported_cases is not None
        and counted is not None
        and half_of(alert.reported_cases - counted, excess)
    )


def _core(cluster: Finding) -> Finding:
    """The cluster without its fringe, where a later rise would be another outbreak's."""
    if not cluster.members or not cluster.footprint or cluster.footprint == cluster.locations:
        return cluster
    by_location = dict(zip(cluster.locations, cluster.members, strict=True))
    members = tuple(by_location[location] for location in cluster.footprint)
    whole = cluster.locations, cluster.start, cluster.end, cluster.observed, cluster.expected
    return replace(
        cluster,
        locations=cluster.footprint,
        members=members,
        observed=sum(cases for cases, _ in members),
        expected=sum(usual for _, usual in members),
        searched=cluster.searched or Searched(*whole),
    )


def _without_explained_rise(parts: list[Part]) -> list[Part]:
    """Stops following the region's total once local clusters prove to account for its rise."""
    local = [part for part in parts if not part.figures["region_wide"]]
    excess = sum(_daily_excess(part.figures) for part in local)
    places = len({location for part in local for location in part.figures["locations"]})
    return [
        part
        for part in parts
        if part in local
        or not accounts_for(
            excess, places, _daily_excess(part.figures), len(part.figures["locations"])
        )
    ]


def _daily_excess(figures: Event) -> float:
    days = (date.fromisoformat(figures["end"]) - date.fromisoformat(figures["start"])).days + 1
    return float(abs(figures["observed"] - figures["expected"]) / days)


def _severity_rank(finding: Finding) -> int:
    return SEVERITIES.index(severity(finding))


def _same_place(one: Finding, other: Finding) -> bool:
    return one.region_wide == other.region_wide and set(one.locations) <= set(other.locations)


def _covers(cluster: Finding, figures: Event) -> bool:
    """Whether a cluster is a newer view of a reported one: it has that one's worst location."""
    same_kind = cluster.region_wide == figures["region_wide"]
    return same_kind and (cluster.region_wide or worst_first(figures)[0] in cluster.locations)


def _replaces(lead: Finding, main: Event) -> bool:
    return _covers(lead, main) or _daily_excess(lead.figures()) >= _daily_excess(main)
