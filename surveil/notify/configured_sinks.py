"""The sinks that the settings ask for, ready to send."""

from dataclasses import dataclass
from typing import assert_never

from surveil.config.service import ServiceSettings
from surveil.config.sinks import AnySink, KafkaSinkSettings, LogSinkSettings, SinkSettings
from surveil.domain.clock import system_clock
from surveil.kafka_clients import Publisher
from surveil.notify.sinks import Sink, SinkError
from surveil.notify.sinks.alertmanager import AlertmanagerSink
from surveil.notify.sinks.json_lines import JsonLinesSink
from surveil.notify.sinks.log import LogSink
from surveil.notify.sinks.mail import MailSink
from surveil.notify.sinks.slack import SlackSink
from surveil.notify.sinks.webhook import WebhookSink
from surveil.store.outbox import DEAD_LETTERS

_MANY = 500


@dataclass(frozen=True)
class ConfiguredSink:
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


def alert_outlets(settings: ServiceSettings) -> list[ConfiguredSink]:
    """Nothing is connected yet."""
    return [_outlet(settings, sink) for sink in alert_sinks(settings)]


def dead_letter_outlets(settings: ServiceSettings) -> list[ConfiguredSink]:
    if (kafka := settings.kafka) is None:
        return []
    own = SinkSettings(type="kafka", name=DEAD_LETTERS)
    return [ConfiguredSink(own, Publisher(kafka, kafka.dead_letter_topic), _MANY)]


def cause_of(error: Exception) -> str:
    """Why a sink failed, on one line. An error's repr is avoided: it may hold what was sent."""
    name, text = type(error).__name__, " ".join(str(error).split())
    return text if isinstance(error, SinkError) or text.startswith(name) else f"{name}: {text}"


def _outlet(settings: ServiceSettings, own: AnySink) -> ConfiguredSink:
    # Receivers hold times against their own clocks, so these are never the daemon's injected one.
    match own.type:
        case "log":
            return ConfiguredSink(own, LogSink(), _MANY)
        case "jsonl":
            return ConfiguredSink(own, JsonLinesSink(own.path), _MANY)
        case "kafka":
            assert settings.kafka is not None
            topic = own.topic or settings.kafka.alert_topic
            return ConfiguredSink(own, Publisher(settings.kafka, topic), _MANY)
        case "webhook":
            return ConfiguredSink(own, WebhookSink(own, system_clock))
        case "slack":
            return ConfiguredSink(own, SlackSink(own))
        case "alertmanager":
            return ConfiguredSink(own, AlertmanagerSink(own, system_clock), resend=own.resend)
        case "smtp":
            return ConfiguredSink(own, MailSink(own, system_clock))
        case _:
            assert_never(own)
