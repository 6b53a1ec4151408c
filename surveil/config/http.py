"""The settings of the pages, the API and the probes."""

from pydantic import field_validator

from surveil.config.base import Settings
from surveil.domain.errors import quoted


class HttpSettings(Settings):
    listen: str = "127.0.0.1:9477"

    @field_validator("listen")
    @classmethod
    def _has_a_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f"{quoted(listen)} is not host:port, as in 127.0.0.1:9477.")
        return listen
