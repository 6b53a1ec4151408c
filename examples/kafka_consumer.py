"""Follows the alert topic from its start, and prints each event once.

python examples/kafka_consumer.py 127.0.0.1:9092 surveil.alerts
"""

import json
import sys
from collections.abc import Iterable, Iterator

from kafka import KafkaConsumer


def follow(messages: Iterable[bytes]) -> Iterator[str]:
    seen: set[str] = set()
    open_alerts: set[str] = set()
    for message in messages:
        event = json.loads(message)
        # Delivery is at least once, so an event may come again.
        if event.get("test") or event["event_id"] in seen:
            continue
        seen.add(event["event_id"])
        # After a mute, the first that is heard of an alert may be an update.
        if event["event"] in ("opened", "updated"):
            open_alerts.add(event["alert_id"])
        else:
            open_alerts.discard(event["alert_id"])
        yield f"{event['event']} {event['url']} ({len(open_alerts)} open) {event['summary']!r}"


if __name__ == "__main__":
    servers, topic = sys.argv[1:]
    consumer = KafkaConsumer(topic, bootstrap_servers=servers, auto_offset_reset="earliest")
    for line in follow(record.value for record in consumer):
        print(line, flush=True)
