"""Builds the event that opens or updates an alert, and records what that event has reported."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from surveil.alerts.alert import Alert, Part, max_by_location
from surveil.alerts.follow_up import FollowUp, is_at_least_half
from surveil.alerts.severity import SEVERITIES, highest_severity, severity
from surveil.alerts.update_policy import News, accounts_for, distinct_clusters, find_news
from surveil.alerts.wording import describe, headline, locations_by_excess, place_names
from surveil.config.streams import Stream
from surveil.domain.events import Event, Figures
from surveil.domain.findings import Analysis, Finding, Searched
from surveil.domain.timeline import Timeline
from surveil.domain.words import plural

_MAX_DESCRIBED_CLUSTERS = 3
"""An event spells out the news of at most this many clusters. Its details hold the others."""


class EventBuilder:
    """Turns one scan's findings of one alert into its next event, if they hold any news."""

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis, alert: Alert) -> None:
        self._stream, self._timeline, self._scan, self._alert = stream, timeline, scan, alert

    def events(self, findings: Sequence[Finding], merged: bool = False) -> list[Event]:
        """Returns one event or none. ``merged`` says that another alert has just joined this one.

        An update leads with the cluster that has the most unreported cases.
        """
        alert, clusters = self._alert, distinct_clusters(findings)
        alert.detectors = sorted({*alert.detectors, *(each.detector for each in findings)})
        if not alert.events:
            changes = self._sentences(self._news(clusters[1:]))
            return [self._event(clusters, clusters, findings, changes)]
        news = self._news(clusters)
        news = sorted([*news, *self._undetected_growth(news)], key=lambda each: -each.cases)
        clusters = [*(each.finding for each in news), *clusters]
        if not clusters:
            return []
        changes = self._sentences(news)
        worst = max(clusters, key=_severity_rank)
        reported_severity = alert.last_figures["severity"]
        if highest_severity(reported_severity, severity(worst)) != reported_severity:
            changes.append(f"Its severity has risen to {severity(worst)}.")
        if revised_away(self._stream, alert, self._timeline, self._scan.now):
            changes.append("Earlier counts have been revised.")
        if merged and not changes:
            changes.append("It now includes another alert's cluster.")
        reported = [each.finding for each in news] or [worst]
        return [self._event(reported, clusters, findings, changes)] if changes else []

    def _follow_up(self, part: Part) -> FollowUp:
        return FollowUp(self._stream, self._timeline, self._scan, part)

    def _news(self, clusters: Sequence[Finding]) -> list[News]:
        """Returns the news in all the clusters, beginning with the most unreported cases."""
        news: list[News] = []
        for cluster in clusters:
            news += find_news(self._stream, self._alert, cluster, self._timeline, self._scan.now)
        return sorted(news, key=lambda each: -each.cases)

    def _undetected_growth(self, known: Sequence[News]) -> list[News]:
        """Returns news of reported clusters that have grown, though no detector finds them now.

        A cluster that already has news in ``known`` is left out.
        """
        if self._scan.again:
            return []
        news = []
        unit = self._stream.calendar.unit.replace("day", "week")
        # If the whole region is followed, its growth already includes that of the local parts.
        region_wide = [part for part in self._alert.parts if part.figures["region_wide"]]
        for part in region_wide or self._alert.parts:
            has_news = any(_supersedes(each.finding, part.figures) for each in known)
            if not has_news and (grown := self._follow_up(part).growth()):
                finding, before = grown
                sentence = f"Cases a {unit} have risen from {before:,.0f} to {finding.observed:,}."
                news.append(News(finding, sentence, finding.observed - before))
        return news

    def _sentences(self, news: Sequence[News]) -> list[str]:
        """Returns all the leading cluster's news, and then one sentence per further cluster."""
        sentences = [each.sentence for each in news if each.finding is news[0].finding]
        first_news_by_cluster = {
            id(each.finding): each for each in reversed(news) if each.finding is not news[0].finding
        }
        others = sorted(first_news_by_cluster.values(), key=lambda each: -each.cases)
        for each in others[: _MAX_DESCRIBED_CLUSTERS - 1]:
            if each.sentence.startswith(("It includes", "It now")):
                sentences.append(each.sentence)
            else:
                sentences.append(f"It has also grown in {self._place(each.finding)}.")
        more = len(others) + 1 - _MAX_DESCRIBED_CLUSTERS
        if more > 0:
            includes = "It now includes" if self._alert.events else "It includes"
            sentences.append(f"{includes} {plural(more, 'more cluster')}.")
        return sentences

    def _place(self, finding: Finding) -> str:
        """Returns the words for where a finding is: its places' names, or "the whole region"."""
        if finding.region_wide:
            return "the whole region"
        return place_names(self._stream.geography, locations_by_excess(finding.figures()))

    def _event(
        self,
        reported: Sequence[Finding],
        clusters: Sequence[Finding],
        findings: Sequence[Finding],
        changes: list[str],
    ) -> Event:
        """Records the ``reported`` clusters in the alert, and emits the event about them.

        reported: the clusters that the event reports. The first gives the event its figures.
        clusters: all the alert's clusters in this scan. The event's details list the other ones.
        findings: the findings behind the clusters, of which a latent model's may date the onset.
        changes: the sentences that say what is new.
        """
        lead = reported[0]
        stream, alert, timeline, now = self._stream, self._alert, self._timeline, self._scan.now
        other_clusters = [
            cluster
            for position, cluster in enumerate(clusters)
            if not any(_lies_within(cluster, other) for other in (lead, *clusters[:position]))
        ]
        # Severity does not fall while the alert is open, so that it cannot flap.
        level = highest_severity(
            alert.last_figures.get("severity", "low"), *map(severity, clusters)
        )
        past = self._scan.period < stream.due_period(now)
        alert.last_figures = describe(stream, lead, findings, past=past) | {"severity": level}
        if other_clusters:
            alert.last_figures["details"]["clusters"] = [each.figures() for each in other_clusters]
        about_characteristics = lead.change and timeline.kind == "cases"
        alert.reported_cases = (
            None if about_characteristics else alert.recount(stream, timeline, now)
        )
        alert.reported_corrections = (
            alert.corrections(stream, timeline, now) if about_characteristics else None
        )
        for cluster in reversed(reported):
            self._record_reported(cluster)
        alert.parts = _without_explained_rise(alert.parts)
        if not alert.main_figures or _becomes_main(lead, alert.main_figures):
            alert.main_figures, alert.headline = alert.last_figures, headline(stream, lead)
        as_of, summary = stream.calendar.date_at(now), alert.last_figures["summary"]
        if alert.events:
            summary = " ".join([*changes, summary])
            return alert.emit("updated", as_of, summary=summary, changes=changes)
        return alert.emit("opened", as_of, summary=" ".join([summary, *changes]), changes=changes)

    def _record_reported(self, cluster: Finding) -> None:
        """Records a cluster's excess, and follows the cluster in place of superseded parts."""
        stream, alert, timeline = self._stream, self._alert, self._timeline
        if cluster.region_wide:
            alert.reported_region_excess = max(alert.reported_region_excess, abs(cluster.excess))
        else:
            excesses = (
                (location, max(excess, 0))
                for location, excess in cluster.excess_by_location.items()
            )
            alert.reported_excess = max_by_location([*alert.reported_excess.items(), *excesses])
        first, last = map(stream.calendar.period_of, (cluster.start, cluster.end))
        region_cases = timeline.total(
            list(range(len(stream.geography))), first, last, self._scan.now
        )
        is_about_counts = not (cluster.change and timeline.kind == "cases")
        alert.parts = [part for part in alert.parts if not _supersedes(cluster, part.figures)]
        alert.parts.append(
            Part(
                _trimmed_to_footprint(cluster).figures(),
                region_cases,
                is_about_counts,
                self._scan.period,
            )
        )


def revised_away(stream: Stream, alert: Alert, timeline: Timeline, now: int) -> bool:
    """Returns whether revisions have taken back half or more of the excess last reported.

    For an alert about the characteristics of cases, half of all the cluster's cases must have been
    corrected, or under ``bernoulli`` as many as half of its excess.
    """
    figures = alert.last_figures
    excess = figures["observed"] - figures["expected"]
    if alert.reported_corrections is not None:
        corrected = alert.corrections(stream, timeline, now)
        size = abs(excess) if figures["scored_by"] == "bernoulli" else figures["observed"]
        return corrected is not None and is_at_least_half(
            corrected - alert.reported_corrections, size
        )
    counted = alert.recount(stream, timeline, now)
    return (
        alert.reported_cases is not None
        and counted is not None
        and is_at_least_half(alert.reported_cases - counted, excess)
    )


def _trimmed_to_footprint(cluster: Finding) -> Finding:
    """Returns the cluster with only the locations that hold most of its excess.

    A later rise in the locations that are left out would be another outbreak.
    """
    if not cluster.members or not cluster.footprint or cluster.footprint == cluster.locations:
        return cluster
    by_location = dict(zip(cluster.locations, cluster.members, strict=True))
    members = tuple(by_location[location] for location in cluster.footprint)
    window = cluster.locations, cluster.start, cluster.end, cluster.observed, cluster.expected
    return replace(
        cluster,
        locations=cluster.footprint,
        members=members,
        observed=sum(cases for cases, _ in members),
        expected=sum(expected for _, expected in members),
        searched=cluster.searched or Searched(*window),
    )


def _without_explained_rise(parts: list[Part]) -> list[Part]:
    """Drops the region-wide parts whose rise the local parts prove to account for."""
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


def _daily_excess(figures: Figures) -> float:
    """Returns the size of a cluster's excess or shortfall per day."""
    days = (date.fromisoformat(figures["end"]) - date.fromisoformat(figures["start"])).days + 1
    return float(abs(figures["observed"] - figures["expected"]) / days)


def _severity_rank(finding: Finding) -> int:
    return SEVERITIES.index(severity(finding))


def _lies_within(inner: Finding, outer: Finding) -> bool:
    """Returns whether ``outer`` has every location of ``inner``, and both are of one scope.

    The scope of a finding is either local or region-wide.
    """
    return inner.region_wide == outer.region_wide and set(inner.locations) <= set(outer.locations)


def _supersedes(cluster: Finding, figures: Figures) -> bool:
    """Returns whether a cluster is a newer view of the reported cluster with these figures.

    Either both are region-wide, or both are local and the new cluster includes the location with
    the greatest reported excess.
    """
    same_kind = cluster.region_wide == figures["region_wide"]
    return same_kind and (
        cluster.region_wide or locations_by_excess(figures)[0] in cluster.locations
    )


def _becomes_main(lead: Finding, main_figures: Figures) -> bool:
    """Returns whether ``lead`` supersedes the main cluster, or has as much excess per day."""
    return _supersedes(lead, main_figures) or _daily_excess(lead.figures()) >= _daily_excess(
        main_figures
    )
