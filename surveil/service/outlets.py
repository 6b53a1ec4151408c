"""The sinks that the settings ask for, ready to send."""

from dataclasses import dataclass
from typing import assert_never

from surveil.alerts.sinks import Sink, SinkError
from surveil.alerts.sinks.alertmanager import AlertmanagerSink
from surveil.alerts.sinks.json_lines import JsonLinesSink
from surveil.alerts.sinks.log import LogSink
from surveil.alerts.sinks.mail import MailSink
from surveil.alerts.sinks.slack import SlackSink
from surveil.alerts.sinks.webhook import WebhookSink
from surveil.config.service import ServiceSettings
from surveil.config.sinks import AnySink, KafkaSinkSettings, LogSinkSettings, SinkSettings
from surveil.ingest.kafka import Publisher
from surveil.service.clock import system_clock
from surveil.service.intake import DEAD_LETTERS

_MANY = 500


@dataclass(frozen=True)
class Outlet:
    """batch: the messages sent at once, all of which are sent again after a failure.
    resend: the seconds after which it needs its open alerts again.
    """

    settings: SinkSettings
    sink: Sink
    batch: int = 1
    resend: float | None = None

    @property
    def name(self) -> str:
        return self.settings.label

    def close(self) -> None:
        if isinstance(self.sink, Publisher):
            self.sink.close()


def alert_sinks(settings: ServiceSettings) -> list[AnySink]:
    """Those listed, and the built-in ones that none of them replaces."""
    built_in: list[AnySink] = [LogSinkSettings(type="log")]
    if settings.kafka:
        built_in.append(KafkaSinkSettings(type="kafka"))
    return list({sink.label: sink for sink in (*built_in, *settings.sinks)}.values())


def alert_outlets(settings: ServiceSettings) -> list[Outlet]:
    """Nothing is connected yet."""
    return [_outlet(settings, sink) for sink in alert_sinks(settings)]


def dead_letter_outlets(settings: ServiceSettings) -> list[Outlet]:
    if (kafka := settings.kafka) is None:
        return []
    own = SinkSettings(type="kafka", name=DEAD_LETTERS)
    return [Outlet(own, Publisher(kafka, kafka.dead_letter_topic), _MANY)]


def cause_of(error: Exception) -> str:
    """Why a sink failed, on one line. An error's repr is avoided: it may hold what was sent."""
    name, text = type(error).__name__, " ".join(str(error).split())
    return text if isinstance(error, SinkError) or text.startswith(name) else f"{name}: {text}"


def _outlet(settings: ServiceSettings, own: AnySink) -> Outlet:
    # Receivers hold times against their own clocks, so these are never the daemon's injected one.
    match own.type:
        case "log":
            return Outlet(own, LogSink(), _MANY)
        case "jsonl":
            return Outlet(own, JsonLinesSink(own.path), _MANY)
        case "kafka":
            assert settings.kafka is not None
            topic = own.topic or settings.kafka.alert_topic
            return Outlet(own, Publisher(settings.kafka, topic), _MANY)
        case "webhook":
            return Outlet(own, WebhookSink(own, system_clock))
        case "slack":
            return Outlet(own, SlackSink(own))
        case "alertmanager":
            return Outlet(own, AlertmanagerSink(own, system_clock), resend=own.resend)
        case "smtp":
            return Outlet(own, MailSink(own, system_clock))
        case _:
            assert_never(own)
