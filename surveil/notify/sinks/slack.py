"""Posts events to an incoming webhook of Slack, or of a chat service with the same format."""

import html
from collections.abc import Iterable

import orjson

from surveil.config.sinks import SlackSettings
from surveil.domain.events import Event
from surveil.notify.sinks.prose import headline, one_line, rarity
from surveil.notify.sinks.transport import Endpoint

# Each line of a message is cut to this many characters, before escaping.
_MAX_LINE_LENGTH = 3000
_ZERO_WIDTH = "\u200b"


class SlackSink:
    """This sink posts one plain-text chat message for each event."""

    def __init__(self, settings: SlackSettings) -> None:
        self._endpoint = Endpoint(settings)

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            message = {"text": _text(orjson.loads(body)), "mrkdwn": False, "unfurl_links": False}
            self._endpoint.post(orjson.dumps(message))


def _text(event: Event) -> str:
    """Returns the message: the event's headline, summary, rarity and URL, each on a line."""
    unusual = rarity(event)
    lines = (headline(event), event["summary"], unusual and f"As unusual: {unusual}.")
    return "\n".join([*(_escape(line) for line in lines if line), event["url"]])


def _escape(text: str) -> str:
    """Escapes text so that it makes no mention or disguised link, in Slack's markup or Markdown."""
    text = html.escape(one_line(text)[:_MAX_LINE_LENGTH], quote=False)
    return text.replace("@", f"@{_ZERO_WIDTH}").replace("](", f"]{_ZERO_WIDTH}(")
