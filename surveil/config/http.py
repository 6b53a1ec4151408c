"""The settings of the pages, the API and the probes."""

import ipaddress
import re
from typing import Self
from urllib.parse import quote, urlsplit

from pydantic import SecretStr, field_validator, model_validator

from surveil.config.base import Settings, Texts
from surveil.domain.errors import quoted

_TOKEN = re.compile(r"[!-~]{16,500}")
_HOST_NAME = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_ADDRESS = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", re.ASCII)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class HttpSettings(Settings):
    listen: str = "127.0.0.1:9477"
    """The host and port to listen on. `0.0.0.0:9477` is every interface."""
    public_url: str | None = None
    """Where people reach the pages, as in `https://surveil.example.org`. Alerts link to it."""
    hosts: Texts = ()
    """Further host names to answer to. IP addresses, `localhost` and `public_url` always work."""
    token: SecretStr | None = None
    """What a write must present. Without one, only a service on loopback takes writes."""
    private: bool = False
    """Whether reading the pages and the API needs the token too."""

    @field_validator("listen")
    @classmethod
    def _has_a_port(cls, listen: str) -> str:
        """Refuses a listening address that is not host:port."""
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f"{quoted(listen)} is not host:port, as in 127.0.0.1:9477.")
        return listen

    @field_validator("public_url")
    @classmethod
    def _is_an_address(cls, url: str | None) -> str | None:
        """Refuses a URL that is malformed."""
        if url is None:
            return None
        try:
            good = _ADDRESS.fullmatch(url) and urlsplit(url).hostname and urlsplit(url).port != 0
        except ValueError:
            good = False
        if not good:
            raise ValueError(
                "write it as https://surveil.example.org, with a port or a path if need be."
            )
        return url.rstrip("/")

    @field_validator("hosts")
    @classmethod
    def _are_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        """Refuses a host name with a scheme, a port or a wildcard."""
        for host in hosts:
            if not _HOST_NAME.fullmatch(host.lower()):
                raise ValueError(
                    f"{quoted(host)} is not a host name. Give it with no scheme, port or wildcard."
                )
        return tuple(host.lower() for host in hosts)

    @field_validator("token")
    @classmethod
    def _is_hard_to_guess(cls, token: SecretStr | None) -> SecretStr | None:
        """Refuses a token that is too short, or that has characters a header cannot carry."""
        if token is None:
            return None
        # A token read from a file tends to end with a line break.
        text = token.get_secret_value().strip()
        if not _TOKEN.fullmatch(text):
            raise ValueError(
                "use 16 to 500 ASCII characters with no space, as from `openssl rand -hex 24`."
            )
        return SecretStr(text)

    @model_validator(mode="after")
    def _private_with_a_token(self) -> Self:
        """Refuses private pages without a token to sign in with."""
        if self.private and self.token is None:
            raise ValueError("`private` needs a `token`. Set one, as with SURVEIL_HTTP__TOKEN.")
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]").lower()

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def names(self) -> set[str]:
        """Every host that the settings name."""
        public = urlsplit(self.public_url or "").hostname
        return {self.host, *self.hosts, public or self.host}

    @property
    def local(self) -> bool:
        """Whether the service is meant for this machine alone, with no proxy before it."""
        return all(is_loopback(name) for name in self.names)

    @property
    def base_url(self) -> str:
        """The address of the pages, with no slash at its end."""
        everywhere = self.host in ("0.0.0.0", "::")
        return (
            self.public_url or f"http://{f'localhost:{self.port}' if everywhere else self.listen}"
        )

    def alert_url(self, alert_id: str) -> str:
        return f"{self.base_url}/alerts/{quote(alert_id, safe='')}"
