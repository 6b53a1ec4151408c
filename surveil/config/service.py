"""The settings of the whole service."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from surveil.config.base import File, Name, Seconds, Settings, Texts, with_a_unit
from surveil.config.budget import spread_budgets
from surveil.config.feeds import MessageField
from surveil.config.http import HttpSettings
from surveil.config.sinks import DeliverySettings
from surveil.config.streams import StreamSettings
from surveil.config.templates import StreamTemplate
from surveil.domain.errors import quoted

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
_SQLITE = "sqlite:///"
_POSTGRES = re.compile(
    r"postgresql(\+psycopg)?://([^@]*@)?(\[[\w:]+\]|[\w.-]*)(:\d+)?/[^/@]+(\?.*)?"
)
_ADDRESS = re.compile(r"(\[[\w:.%]+\]|[\w.-]+)(:(?P<port>\d{1,5}))?", re.ASCII)


class TlsSettings(Settings):
    ca_file: File | None = None
    """The authorities to trust, in place of the system's."""
    cert_file: File | None = None
    """A client certificate, if the brokers ask for one."""
    key_file: File | None = None
    """Its key, unless that is in `cert_file`."""
    key_password: SecretStr | None = None
    """The key's password."""
    check_hostname: bool = True
    """Whether a broker's certificate must bear its name."""

    @model_validator(mode="after")
    def _a_key_has_a_certificate(self) -> Self:
        """Refuses a TLS key without its certificate."""
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its cert_file.")
        return self


class SaslSettings(Settings):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    """How to sign in."""
    username: str
    """Who signs in."""
    password: SecretStr
    """Best given as `SURVEIL_KAFKA__SASL__PASSWORD`."""


def _host_and_port(address: str) -> str:
    parts = _ADDRESS.fullmatch(address)
    if parts is None or int(parts["port"] or 0) > 65535:
        raise ValueError("write each broker as host:port, with no scheme, as in 127.0.0.1:9092.")
    return address


class KafkaSettings(Settings):
    bootstrap_servers: Texts = Field(min_length=1)
    """One or more brokers, as host:port."""
    input_topic: Topic = "surveil.reports"
    """Where reports come from."""
    alert_topic: Topic = Field("surveil.alerts", validate_default=True)
    """Where alert events go."""
    dead_letter_topic: Topic = Field("surveil.rejects", validate_default=True)
    """Where bad messages go, with their causes."""
    create_topics: bool = True
    """Whether to create a missing topic, with the broker's default partitions and replicas."""
    group_id: str = Field("surveil", min_length=1)
    """The consumer group. Each store needs its own."""
    timeout: Seconds = Field(10, ge=0.5, le=300)
    """How long a broker may take to answer before it counts as down."""
    fields: dict[MessageField, str] = Field(default_factory=dict)
    """The messages' own names for our fields, as in `{count: n_cases}`."""
    tls: TlsSettings | None = None
    """Connect with TLS. `{}` trusts the system's authorities."""
    sasl: SaslSettings | None = None
    """Sign in with SASL."""

    @field_validator("bootstrap_servers")
    @classmethod
    def _addresses(cls, servers: tuple[str, ...]) -> tuple[str, ...]:
        """Checks that each bootstrap server is a host and a port."""
        return tuple(map(_host_and_port, servers))

    @field_validator("alert_topic", "dead_letter_topic")
    @classmethod
    def _not_the_input(cls, topic: str, info: ValidationInfo) -> str:
        """Refuses an output topic that is also the input topic."""
        if topic == info.data.get("input_topic"):
            raise ValueError("this is the input topic, so surveil would read its own output.")
        return topic


class FolderSettings(Settings):
    path: File
    """The drop folder."""
    settle: Seconds = 5
    """How long a file must stay unchanged before it is read."""


class StoreSettings(Settings):
    url: str = Field(f"{_SQLITE}surveil.db", validate_default=True, repr=False)
    """A SQLite file, or `postgresql://user:password@host/database`."""
    keep_rejects: Annotated[Seconds, BeforeValidator(with_a_unit)] = Field(
        "90d", validate_default=True
    )
    """How long refused messages are kept, for `surveil rejects`. It needs its unit."""
    lock_timeout: Seconds = Field(30, ge=0.1, le=3600)
    """How long the daemon waits for another writer, before it says so and tries again."""
    takeover: Seconds = Field(30, ge=1, le=3600)
    """With PostgreSQL, how long an instance may be silent before the others take its work."""

    @field_validator("url")
    @classmethod
    def _beside_the_configuration(cls, url: str, info: ValidationInfo) -> str:
        """Resolves the store's path against the configuration file's folder."""
        return store_url(url, (info.context or {}).get("folder", Path.cwd()))


def store_url(url: str, folder: Path) -> str:
    """The checked URL, with a SQLite path taken as relative to the folder."""
    if _POSTGRES.fullmatch(url):
        return url
    if not url.startswith(_SQLITE) or url.removeprefix(_SQLITE) in ("", ":memory:"):
        raise ValueError(
            f"give a SQLite file, as in {_SQLITE}surveil.db, or a PostgreSQL database, "
            "as in postgresql://user:password@host:5432/surveil."
        )
    return f"{_SQLITE}{folder / url.removeprefix(_SQLITE)}"


def check_executor(executor: str) -> str:
    scheme, _, address = executor.partition("://")
    if executor != "local" and not (scheme in ("tcp", "tls") and _ADDRESS.fullmatch(address)):
        raise ValueError("write local, or a Dask scheduler's address such as tcp://dask:8786.")
    return executor


class LogSettings(Settings):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least level that is logged."""


class ServiceSettings(DeliverySettings):
    kafka: KafkaSettings | None = None
    """Leave out to run from a drop folder alone."""
    folder: FolderSettings | None = None
    """A folder whose tables are read as they appear."""
    store: StoreSettings = Field(default_factory=dict, validate_default=True)
    """Where all state is kept."""
    http: HttpSettings = HttpSettings()
    """The pages, the API, the metrics and the probes."""
    log: LogSettings = LogSettings()
    """Logs, as JSON lines on standard error."""
    catch_up_timeout: Seconds = 300
    """How long a due scan waits for the sources to be read to their end."""
    detector_timeout: Seconds = Field(600, gt=0)
    """How long one detector may take over one period before the scan goes on without it."""
    workers: int = Field(2, ge=1, le=256)
    """How many streams are scanned at once."""
    executor: Annotated[str, AfterValidator(check_executor)] = "local"
    """Where scans are computed: `local`, or a Dask scheduler such as `tcp://dask:8786`."""
    budgets: dict[Name, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    """Alerts a year by name, each spread evenly over the streams whose `budget` names it."""
    templates: tuple[StreamTemplate, ...] = ()
    """Blocks of a stream's keys, each of which makes a stream for every one of its `names`."""
    streams: tuple[StreamSettings, ...] = Field((), validate_default=True)
    """What to watch. A stream here takes the place of a template's of the same name."""

    @field_validator("streams")
    @classmethod
    def _with_those_of_templates(
        cls, streams: tuple[StreamSettings, ...], info: ValidationInfo
    ) -> tuple[StreamSettings, ...]:
        """Adds the streams that the templates make to those that are listed."""
        if "templates" not in info.data:
            return streams
        own = {stream.name for stream in streams}
        made = [each for template in info.data["templates"] for each in template.streams()]
        if not streams and not made:
            raise ValueError("give at least one, or a template.")
        return (*streams, *(each for each in made if each.name not in own))

    @field_validator("streams")
    @classmethod
    def _named_once(cls, streams: tuple[StreamSettings, ...]) -> tuple[StreamSettings, ...]:
        """Refuses two streams with one name."""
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
        """Gives each stream that names a shared budget its part of that budget."""
        return spread_budgets(info.data["budgets"], streams) if "budgets" in info.data else streams
