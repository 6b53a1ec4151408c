"""A chat message for each event, as the incoming webhooks of Slack and its likes take them."""

import html
from collections.abc import Iterable

import orjson

from surveil.alerts.alert import Event
from surveil.config.sinks import SlackSettings
from surveil.notify.sinks.prose import headline, one_line, rarity
from surveil.notify.sinks.transport import Endpoint

_LONGEST = 3000
_ZERO_WIDTH = "\u200b"


class SlackSink:
    def __init__(self, settings: SlackSettings) -> None:
        self._endpoint = Endpoint(settings)

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            message = {"text": _text(orjson.loads(body)), "mrkdwn": False, "unfurl_links": False}
            self._endpoint.post(orjson.dumps(message))


def _text(event: Event) -> str:
    unusual = rarity(event)
    lines = (headline(event), event["summary"], unusual and f"As unusual: {unusual}.")
    return "\n".join([*(_inert(line) for line in lines if line), event["url"]])


def _inert(text: str) -> str:
    """With no mention, and no link in disguise, in Slack's markup or in Markdown."""
    text = html.escape(one_line(text)[:_LONGEST], quote=False)
    return text.replace("@", f"@{_ZERO_WIDTH}").replace("](", f"]{_ZERO_WIDTH}(")
