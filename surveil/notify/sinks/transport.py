"""Gives the network sinks a TLS context, and an HTTP POST whose errors reveal no secret."""

import ssl
from collections.abc import Mapping
from pathlib import Path

import httpx

from surveil.config.http import is_loopback
from surveil.config.sinks import HttpSinkSettings
from surveil.domain.errors import InputError, quoted
from surveil.notify.sinks import SinkError


def tls_context(sink: str, ca_file: Path | None) -> ssl.SSLContext:
    """Returns a TLS context that trusts ``ca_file``, or else the system's certificates."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(
            f"sink {quoted(sink)}: cannot load the ca_file {ca_file}: {error.strerror}."
        ) from None


class Endpoint:
    """An endpoint posts JSON to a sink's URL, with the sink's headers, timeout and TLS settings."""

    def __init__(self, settings: HttpSinkSettings, subpath: str = "") -> None:
        """Prepares the requests. ``subpath`` is appended to the path of the sink's URL."""
        try:
            url = httpx.URL(settings.url.get_secret_value())
        except httpx.InvalidURL:
            raise InputError(f"sink {quoted(settings.label)}: its url is not valid.") from None
        self._url = url.copy_with(path=url.path.rstrip("/") + subpath) if subpath else url
        self._timeout = settings.timeout
        self._headers = httpx.Headers({"content-type": "application/json", "user-agent": "surveil"})
        self._headers.update({k: v.get_secret_value() for k, v in settings.headers.items()})
        self._tls = tls_context(settings.label, settings.ca_file)

    def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        """Posts the body, and raises SinkError unless the answer is a 2xx.

        A redirect is not followed, so that no event goes astray.
        """
        proxied = not is_loopback(self._url.host)
        try:
            with (
                httpx.Client(
                    headers=self._headers,
                    verify=self._tls,
                    timeout=self._timeout,
                    trust_env=proxied,
                ) as client,
                client.stream("POST", self._url, content=body, headers=headers) as answer,
            ):
                status, wait = answer.status_code, answer.headers.get("retry-after", "")
        except httpx.TimeoutException:
            raise SinkError(f"no answer in {self._timeout:g} seconds") from None
        except httpx.HTTPError as error:
            raise SinkError(f"{type(error).__name__}: {error}") from None
        if not httpx.codes.is_success(status):
            cause = f"it answered {status} {httpx.codes.get_reason_phrase(status)}"
            raise SinkError(cause.strip(), float(wait) if wait.isdecimal() else 0)
