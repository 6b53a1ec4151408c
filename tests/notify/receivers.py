"""Provides real receivers on loopback, and a dispatcher that sends to them."""

import json
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
from aiosmtpd.controller import Controller

from surveil.config.loader import validate
from surveil.config.service import ServiceSettings
from surveil.notify.dispatcher import Dispatcher
from surveil.store.database import Store


def until(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.02)
    return value


def configured(folder, *sinks, **more):
    tree = {
        "sinks": [{"max_backoff": 0.05} | sink for sink in sinks],
        "streams": [{"name": name, "period": "week"} for name in ("flu", "mumps")],
        "http": {"public_url": "https://surveil.test"},
    }
    return validate(ServiceSettings, tree | more, "surveil.yaml", folder)


@contextmanager
def delivering(folder, *sinks, start=True, **more):
    """Gives the store, the dispatcher and the names of the sinks that failed, once for each try."""
    settings, failures = configured(folder, *sinks, **more), []
    with (
        closing(Store(settings.store.url)) as store,
        closing(Dispatcher(settings, store, {})) as dispatcher,
    ):
        if start:
            dispatcher.start(failures.append)
        yield store, dispatcher, failures


@contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.02,))
    thread.start()
    try:
        yield
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


@contextmanager
def web_receiver(port, statuses=(), headers=()):
    """Answers with these statuses, then with 200. Gives the requests that it took."""
    taken, statuses = [], iter(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            if (status := next(statuses, 200)) == 200:
                taken.append({"path": self.path, "headers": self.headers} | json.loads(body))
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with serving(HTTPServer(("127.0.0.1", port), Handler)):
        yield taken


@contextmanager
def mail_server(port, refusals=None, **options):
    """``refusals`` has the answers to give for an address before it is taken."""
    taken = []

    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, _):
            if answers := (refusals or {}).get(address):
                return answers.pop(0)
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            mail = message_from_bytes(envelope.content, policy=policy.default)
            taken.append((envelope.rcpt_tos, mail))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", port, server_hostname="localhost", **options)
    server.start()
    try:
        yield taken
    finally:
        server.stop()


@contextmanager
def alertmanager(folder, port, hook_port):
    """It notifies the hook at once. Gives a function that lists the alerts that are firing."""
    hook = {"url": f"http://127.0.0.1:{hook_port}", "send_resolved": True}
    route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    config = {"route": route, "receivers": [{"name": "hook", "webhook_configs": [hook]}]}
    (folder / "alertmanager.yml").write_text(json.dumps(config))
    command = [
        "prometheus-alertmanager",
        f"--config.file={folder}/alertmanager.yml",
        f"--storage.path={folder}/alertmanager",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as process,
    ):

        def ready():
            with suppress(httpx.TransportError):
                return client.get("/-/ready").is_success

        try:
            until(ready)
            yield lambda: client.get("/api/v2/alerts").json()
        finally:
            process.kill()
