"""Takes the events of a webhook sink, if their signature holds, and prints each once.

WEBHOOK_SECRET=... python examples/webhook_receiver.py 8080
"""

import base64
import hmac
import json
import os
import sys
import time
from email.message import Message
from http.server import BaseHTTPRequestHandler, HTTPServer

OLDEST_SECONDS = 300
MOST_BYTES = 10_000_000


def is_genuine(secret: bytes, headers: Message, body: bytes) -> bool:
    sent = headers.get("webhook-timestamp", "")
    if not sent.isdecimal() or abs(time.time() - float(sent)) > OLDEST_SECONDS:
        return False
    digest = hmac.digest(secret, f"{headers['webhook-id']}.{sent}.".encode() + body, "sha256")
    given = headers.get("webhook-signature", "").encode()
    return hmac.compare_digest(given, b"v1," + base64.b64encode(digest))


def receiver(port: int, secret: bytes) -> HTTPServer:
    seen: set[str] = set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = int(self.headers.get("content-length", 0))
            body = self.rfile.read(max(0, min(length, MOST_BYTES)))
            genuine = is_genuine(secret, self.headers, body)
            if genuine and (event := json.loads(body))["event_id"] not in seen:
                print(event["event"], event["url"], repr(event["summary"]), flush=True)
                seen.add(event["event_id"])
            # Answer once the event is safe: after anything but a 2xx, surveil sends it again.
            self.send_response(204 if genuine else 401)
            self.end_headers()

    return HTTPServer(("127.0.0.1", port), Handler)


if __name__ == "__main__":
    receiver(int(sys.argv[1]), os.environ["WEBHOOK_SECRET"].encode()).serve_forever()
