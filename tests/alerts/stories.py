"""Builds alerts and events with the real wording, without the cost of a scan."""

from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.wording import describe
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.findings import Finding
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.store import alerts, reports

AWKWARD = '=1+1 <script>alert(1)</script>\r\nBcc: x@example.org\x1b[31m <!channel> @all "Köln"'
PLACES = Geography(tuple("ABCDEFGH"), ("Aachen", "Bonn", AWKWARD, *"DEFGH"))
STREAM = Stream(StreamSettings(name="flu", period="week"), PLACES)
WEEK = STREAM.calendar.period_of(date(2024, 3, 4))
NOW = Calendar("day").parse_instant("2024-03-11T07:00:00Z")
DAY = 86_400_000_000


def finding(counts, week=0, expected=0.7, **more):
    total, usual = sum(counts.values()), expected * len(counts)
    return Finding(
        "poisson",
        tuple(counts),
        STREAM.calendar.first_day(WEEK + week),
        STREAM.calendar.last_day(WEEK + week),
        total,
        usual,
        total / usual,
        score=1.37 * total,
        p_value=0.1 / (1 + total),
        recurrence_days=70.0 * (1 + total),
        members=tuple((count, expected) for count in counts.values()),
        **more,
    )


class Story:
    """Emits one alert's events. A ``store`` saves the events, and a ``delivery`` enqueues them."""

    def __init__(self, name, store=None, delivery=None, stream=STREAM, kind="cluster"):
        self.alert = Alert(name, stream.name, WEEK, kind, detectors=["poisson"])
        self.store, self.delivery, self.stream, self.week = store, delivery, stream, -1

    def tell(self, counts, severity="low", changes=()):
        self.week += 1
        self.alert.last_figures = describe(self.stream, finding(counts, self.week)) | {
            "severity": severity
        }
        self.alert.last_period_by_location |= dict.fromkeys(counts, WEEK + self.week)
        return self._emit("updated" if self.alert.events else "opened", changes=list(changes))

    def close(self, event="resolved", **fields):
        self.week += 1
        return self._emit(event, changes=["Nothing unusual for 3 weeks."], **fields)

    def _emit(self, name, **fields):
        event = self.alert.emit(name, STREAM.calendar.first_day(WEEK + self.week + 1), **fields)
        if self.store:
            with self.store.writing() as connection:
                reports.register_stream(connection, self.stream.name, self.stream.calendar)
                row, states = (
                    reports.stream_row(connection, self.stream.name),
                    [self.alert.stored()],
                )
                alerts.save_alerts(connection, row.id, 1, WEEK + self.week, states, [event])
                if self.delivery:
                    self.delivery.enqueue(connection, self.stream, [event], NOW)
        return event
