"""The settings of the whole service."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, ValidationInfo, field_validator

from surveil.config.base import File, Name, Seconds, Settings, Texts
from surveil.config.budget import spread_budgets
from surveil.config.http import HttpSettings
from surveil.config.sinks import DeliverySettings
from surveil.config.streams import StreamSettings
from surveil.domain.errors import quoted

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
MessageField = Literal[
    "stream", "location", "date", "count", "reported_at", "denominator", "expected"
]
_SQLITE = "sqlite:///"


class TlsSettings(Settings):
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    key_password: SecretStr | None = None
    check_hostname: bool = True


class SaslSettings(Settings):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str
    password: SecretStr


class KafkaSettings(Settings):
    bootstrap_servers: Texts
    input_topic: Topic = "surveil.reports"
    alert_topic: Topic = "surveil.alerts"
    dead_letter_topic: Topic = "surveil.rejects"
    group_id: str = "surveil"
    fields: dict[MessageField, str] = Field(default_factory=dict)
    tls: TlsSettings | None = None
    sasl: SaslSettings | None = None

    @field_validator("alert_topic", "dead_letter_topic")
    @classmethod
    def _not_the_input(cls, topic: str, info: ValidationInfo) -> str:
        if topic == info.data.get("input_topic"):
            raise ValueError("this is the input topic, so surveil would read its own output.")
        return topic


class FolderSettings(Settings):
    path: File
    settle: Seconds = 5


class StoreSettings(Settings):
    url: str = Field(f"{_SQLITE}surveil.db", validate_default=True)

    @field_validator("url")
    @classmethod
    def _beside_the_configuration(cls, url: str, info: ValidationInfo) -> str:
        if not url.startswith(_SQLITE) or url.removeprefix(_SQLITE) in ("", ":memory:"):
            raise ValueError(f"give a SQLite file, as in {_SQLITE}surveil.db.")
        folder = (info.context or {}).get("folder", Path.cwd())
        return f"{_SQLITE}{folder / url.removeprefix(_SQLITE)}"


class LogSettings(Settings):
    level: Literal["debug", "info", "warning", "error"] = "info"


class ServiceSettings(DeliverySettings):
    kafka: KafkaSettings | None = None
    folder: FolderSettings | None = None
    store: StoreSettings = Field(default_factory=dict, validate_default=True)
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    catch_up_timeout: Seconds = 300
    workers: int = Field(2, ge=1, le=256)
    budgets: dict[Name, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    """Alerts a year by name, each spread evenly over the streams whose `budget` names it."""
    streams: tuple[StreamSettings, ...] = Field(min_length=1)

    @field_validator("streams")
    @classmethod
    def _named_once(cls, streams: tuple[StreamSettings, ...]) -> tuple[StreamSettings, ...]:
        seen = set()
        for stream in streams:
            if stream.name in seen:
                raise ValueError(f"two streams are named {quoted(stream.name)}. Rename one.")
            seen.add(stream.name)
        return streams

    @field_validator("streams")
    @classmethod
    def _with_their_budgets(
        cls, streams: tuple[StreamSettings, ...], info: ValidationInfo
    ) -> tuple[StreamSettings, ...]:
        return spread_budgets(info.data["budgets"], streams) if "budgets" in info.data else streams
