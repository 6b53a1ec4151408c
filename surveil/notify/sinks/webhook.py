"""Posts events to a webhook, in the manner of Standard Webhooks."""

import base64
import hmac
from collections.abc import Callable, Iterable

import orjson

from surveil.config.sinks import WebhookSettings
from surveil.domain.periods import SECOND
from surveil.notify.sinks.transport import Endpoint


class WebhookSink:
    """This sink sends one POST for each event, and signs it if the settings give a key."""

    def __init__(self, settings: WebhookSettings, clock: Callable[[], int]) -> None:
        self._endpoint, self._key, self._clock = Endpoint(settings), settings.key, clock

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            event_id, seconds = orjson.loads(body)["event_id"], self._clock() // SECOND
            headers = {"webhook-id": event_id, "webhook-timestamp": str(seconds)}
            if self._key:
                digest = hmac.digest(self._key, f"{event_id}.{seconds}.".encode() + body, "sha256")
                headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
            self._endpoint.post(body, headers)
