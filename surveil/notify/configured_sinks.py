"""Builds the sinks that the settings ask for."""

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

# The number of messages in one send, for the log, a JSON lines file and Kafka.
_BULK_BATCH = 500


@dataclass(frozen=True)
class ConfiguredSink:
    """A configured sink pairs a sink with its settings and the way in which it is fed.

    batch_size: the most messages in one send. All of them are sent again after a failure.
    resend: the seconds after which the sink needs its open alerts again, or None for never.
    """

    settings: SinkSettings
    sink: Sink
    batch_size: int = 1
    resend: float | None = None

    @property
    def name(self) -> str:
        return self.settings.label

    def close(self) -> None:
        if isinstance(self.sink, Publisher):
            self.sink.close()


def alert_sinks(settings: ServiceSettings) -> list[AnySink]:
    """Returns the settings of the listed sinks, and of any built-in sinks they do not replace."""
    built_in: list[AnySink] = [LogSinkSettings(type="log")]
    if settings.kafka:
        built_in.append(KafkaSinkSettings(type="kafka"))
    return list({sink.label: sink for sink in (*built_in, *settings.sinks)}.values())


def build_alert_sinks(settings: ServiceSettings) -> list[ConfiguredSink]:
    """Returns the sinks that receive alerts' events. None of them is connected yet."""
    return [_build_sink(settings, sink) for sink in alert_sinks(settings)]


def build_dead_letter_sinks(settings: ServiceSettings) -> list[ConfiguredSink]:
    """Returns the sink for the dead-letter topic, or no sink if Kafka is not configured."""
    if (kafka := settings.kafka) is None:
        return []
    sink_settings = SinkSettings(type="kafka", name=DEAD_LETTERS)
    return [ConfiguredSink(sink_settings, Publisher(kafka, kafka.dead_letter_topic), _BULK_BATCH)]


def cause_of(error: Exception) -> str:
    """Returns why a sink failed, on one line.

    The error's repr is avoided, because it may hold what was sent.
    """
    name, text = type(error).__name__, " ".join(str(error).split())
    return text if isinstance(error, SinkError) or text.startswith(name) else f"{name}: {text}"


def _build_sink(settings: ServiceSettings, sink_settings: AnySink) -> ConfiguredSink:
    """Returns the sink for one entry of the settings. Each type of sink has a case here."""
    # Receivers compare times with their own clocks, so sinks never get the daemon's injected clock.
    match sink_settings.type:
        case "log":
            return ConfiguredSink(sink_settings, LogSink(), _BULK_BATCH)
        case "jsonl":
            return ConfiguredSink(sink_settings, JsonLinesSink(sink_settings.path), _BULK_BATCH)
        case "kafka":
            assert settings.kafka is not None
            topic = sink_settings.topic or settings.kafka.alert_topic
            return ConfiguredSink(sink_settings, Publisher(settings.kafka, topic), _BULK_BATCH)
        case "webhook":
            return ConfiguredSink(sink_settings, WebhookSink(sink_settings, system_clock))
        case "slack":
            return ConfiguredSink(sink_settings, SlackSink(sink_settings))
        case "alertmanager":
            return ConfiguredSink(
                sink_settings,
                AlertmanagerSink(sink_settings, system_clock),
                resend=sink_settings.resend,
            )
        case "smtp":
            return ConfiguredSink(sink_settings, MailSink(sink_settings, system_clock))
        case _:
            assert_never(sink_settings)
