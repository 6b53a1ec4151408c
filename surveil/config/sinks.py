"""The settings of the places that events go to, and of what they may show."""

import base64
import binascii
import re
from collections import Counter
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from surveil.config.base import File, Name, Seconds, Settings, Texts, comma_separated
from surveil.config.http import is_loopback
from surveil.domain.errors import quoted

Kind = Literal["cluster", "data_quality"]
Severity = Literal["low", "medium", "high"]

_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_LABEL_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_MAILBOX = re.compile(r"[\w.!#$%&'*+/^`{|}~=-]+@[A-Za-z0-9.-]+", re.ASCII)
_ENCODED_KEY = "whsec_"
_OWN_LABELS = ("alertname", "alert_id", "stream", "kind")


def _hides_something(threshold: int) -> int:
    if threshold in (1, 2):
        raise ValueError("a count under 1 or 2 is too easy to guess. Give 3 or more, or 0 for off.")
    return threshold


def _plain_secret(secret: SecretStr) -> SecretStr:
    # One that is read from a file tends to end with a line break.
    text = secret.get_secret_value().strip()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("write it as one line of ASCII characters.")
    return SecretStr(text)


def _web_address(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        good = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        good = False
    if not good or " " in text:
        raise ValueError("write it as https://host/path or http://host:port/path.")
    return url


def _mailbox(address: str) -> str:
    """Refuses anything but a bare email address."""
    if not _MAILBOX.fullmatch(address):
        raise ValueError(f"{quoted(address)} is not a bare address, as in name@example.org.")
    return address


Threshold = Annotated[int, Field(ge=0, le=1000), AfterValidator(_hides_something)]
Secret = Annotated[SecretStr, AfterValidator(_plain_secret)]
Mailbox = Annotated[str, AfterValidator(_mailbox)]
Wait = Annotated[Seconds, Field(gt=0, le=30 * 86_400)]


class SmallCountSettings(Settings):
    below: Threshold = 0
    """Hide counts under this, and round the others down to its multiples. 0 is off."""
    streams: dict[Name, Threshold] = Field(default_factory=dict)
    """The streams that have a threshold of their own, by name."""

    def threshold(self, stream: str) -> int:
        return self.streams.get(stream, self.below)

    def hides(self, stream: str | None) -> bool:
        """Where the stream is not known, any stream's rule holds."""
        return bool(self.threshold(stream) if stream else self.below or any(self.streams.values()))


class SinkSettings(Settings):
    type: str
    """What kind of sink it is."""
    name: Name | None = None
    """Its name in the outbox, logs and metrics: by default its type."""
    streams: Texts = ()
    """The streams that it hears of: by default all."""
    kinds: Annotated[
        tuple[Kind, ...], BeforeValidator(comma_separated, json_schema_input_type=list[Kind] | str)
    ] = ()
    """The kinds of alert that it hears of: by default both."""
    min_severity: Severity = "low"
    """It hears of an alert once it is this severe."""
    max_backoff: Wait = 60
    """The longest wait between two tries."""

    @property
    def label(self) -> str:
        return self.name or self.type


class LogSinkSettings(SinkSettings):
    type: Literal["log"]
    """The daemon's own log."""


class JsonLinesSettings(SinkSettings):
    type: Literal["jsonl"]
    """A file with one event a line."""
    path: File
    """The file to append to."""


class KafkaSinkSettings(SinkSettings):
    type: Literal["kafka"]
    """A topic on the brokers of the `kafka` section."""
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    """The topic: by default `kafka.alert_topic`."""


class HttpSinkSettings(SinkSettings):
    url: Annotated[Secret, AfterValidator(_web_address)]
    """Where to send. It is never logged, and may hold `user:password@`."""
    headers: dict[str, Secret] = Field(default_factory=dict)
    """Further headers, such as `Authorization`."""
    ca_file: File | None = None
    """The certificate authorities to trust, in place of the system's."""
    timeout: Wait = 10
    """How long to wait for an answer."""

    @model_validator(mode="after")
    def _headers_have_names(self) -> Self:
        """Refuses a header name that HTTP does not allow."""
        if not all(_HEADER_NAME.fullmatch(name) for name in self.headers):
            raise ValueError("a name in `headers` may have only letters, digits, - and _.")
        return self


class WebhookSettings(HttpSinkSettings):
    type: Literal["webhook"]
    """Each event as JSON in a POST."""
    secret: Secret | None = None
    """The key to sign with: 16 characters or more, or `whsec_` and a key in base64."""

    @property
    def key(self) -> bytes | None:
        if self.secret is None:
            return None
        text = self.secret.get_secret_value()
        if text.startswith(_ENCODED_KEY):
            return base64.b64decode(text.removeprefix(_ENCODED_KEY), validate=True)
        return text.encode()

    @model_validator(mode="after")
    def _key_is_hard_to_guess(self) -> Self:
        """Refuses a signing secret that is malformed or too short."""
        try:
            key = self.key
        except binascii.Error:
            raise ValueError(f"what follows {_ENCODED_KEY} in `secret` is not base64.") from None
        if key is not None and len(key) < 16:
            raise ValueError("`secret` is too short. Make one with `openssl rand -hex 24`.")
        return self


class SlackSettings(HttpSinkSettings):
    type: Literal["slack"]
    """An incoming webhook of Slack, or of a chat that takes the same messages."""


class AlertmanagerSettings(HttpSinkSettings):
    type: Literal["alertmanager"]
    """A Prometheus Alertmanager. `url` is its root."""
    labels: dict[str, Name] = Field(default_factory=dict)
    """Further labels, for its routes."""
    resend: Wait = 60
    """How often open alerts are sent again."""
    lifetime: Wait = 3 * 86_400
    """How long it keeps an alert firing if surveil falls silent."""

    @model_validator(mode="after")
    def _stays_firing(self) -> Self:
        """Checks the labels, and that alerts are sent again before Alertmanager drops them."""
        for name in self.labels:
            if name in _OWN_LABELS:
                raise ValueError(f"surveil sets the label {name} itself. Choose another name.")
            if not _LABEL_NAME.fullmatch(name):
                raise ValueError(f"the label {quoted(name)} may have only letters, digits and _.")
        if self.lifetime < 2 * self.resend:
            raise ValueError("`lifetime` must be at least twice `resend`, or alerts would flap.")
        return self


class MailSettings(SinkSettings):
    type: Literal["smtp"]
    """E-mail, one message an event."""
    host: Name
    """The mail server."""
    port: int | None = Field(None, ge=1, le=65_535)
    """Its port: by default 587 with `starttls`, 465 with `tls` and 25 with `none`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """How the connection is encrypted."""
    username: Annotated[str, Field(pattern=r"^[ -~]+$")] | None = None
    """The account to log in with."""
    password: Secret | None = None
    """Its password."""
    sender: Mailbox
    """The address that the mail is from."""
    to: Annotated[
        tuple[Mailbox, ...],
        BeforeValidator(comma_separated, json_schema_input_type=list[str] | str),
    ] = Field(min_length=1)
    """The addresses that it goes to."""
    ca_file: File | None = None
    """The certificate authorities to trust, in place of the system's."""
    timeout: Wait = 30
    """How long to wait for an answer."""

    @model_validator(mode="after")
    def _logs_in_safely(self) -> Self:
        """Refuses half a login, and a password that would be sent without encryption."""
        if (self.username is None) != (self.password is None):
            raise ValueError("give both `username` and `password`, or neither.")
        if self.password and self.security == "none" and not is_loopback(self.host):
            raise ValueError("the password would travel in clear. Set `security` to starttls.")
        return self


AnySink = (
    KafkaSinkSettings
    | WebhookSettings
    | SlackSettings
    | AlertmanagerSettings
    | MailSettings
    | JsonLinesSettings
    | LogSinkSettings
)
_TYPES = [get_args(model.model_fields["type"].annotation)[0] for model in get_args(AnySink)]
# Names that the service gives its own sinks, and the type of sink that may take their place.
_BUILT_IN = {"log": "log", "kafka": "kafka", "dead-letters": None}


def _has_a_type(sink: Any) -> Any:
    if isinstance(sink, dict) and sink.get("type") not in _TYPES:
        raise ValueError(f"give it a `type`, one of {', '.join(_TYPES)}.")
    return sink


class DeliverySettings(Settings):
    sinks: tuple[
        Annotated[AnySink, Field(discriminator="type"), BeforeValidator(_has_a_type)], ...
    ] = ()
    """Where events go, besides the log and `kafka.alert_topic`."""
    small_counts: SmallCountSettings = SmallCountSettings()
    """Hides small counts in all that leaves the service."""

    @model_validator(mode="after")
    def _sinks_have_names_of_their_own(self) -> Self:
        """Refuses two sinks with one name."""
        names = Counter(sink.label for sink in self.sinks)
        for sink in self.sinks:
            if names[sink.label] > 1:
                raise ValueError(
                    f"sinks: two are called {quoted(sink.label)}. Give each its own `name`."
                )
            if _BUILT_IN.get(sink.label, sink.type) != sink.type:
                raise ValueError(f"sinks: the name {sink.label} is taken. Choose another.")
        return self

    @model_validator(mode="after")
    def _name_what_the_service_has(self) -> Self:
        """``streams`` and ``kafka`` are fields of the service's settings, which extend these."""
        known, kafka = [s.name for s in getattr(self, "streams", ())], getattr(self, "kafka", None)
        named = {"small_counts.streams": tuple(self.small_counts.streams)}
        for number, sink in enumerate(self.sinks):
            named[f"sinks[{number}].streams"] = sink.streams
            if sink.type == "kafka" and kafka is None:
                raise ValueError(f"sinks[{number}]: there is no `kafka` section. Add one.")
            if sink.type == "kafka" and kafka and sink.topic == kafka.input_topic:
                raise ValueError(f"sinks[{number}].topic: surveil would read its own output.")
        for key, names in named.items():
            for name in sorted(set(names).difference(known)):
                raise ValueError(
                    f"{key}: there is no stream {quoted(name)}. There are {', '.join(known[:20])}."
                )
        return self
