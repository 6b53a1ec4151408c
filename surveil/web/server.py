"""/metrics, /healthz and /readyz."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from surveil.domain.errors import InputError
from surveil.web.backend import Backend


@contextmanager
def serving(
    listen: str,
    registry: CollectorRegistry,
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    backend: Backend | None = None,
) -> Iterator[int]:
    """Serves on a thread of its own. Gives the port."""

    def probe(path: str, good: Callable[[], bool]) -> Route:
        return Route(
            path, lambda _: PlainTextResponse(*(("ok", 200) if good() else ("not ok", 503)))
        )

    text = "text/plain; version=0.0.4"
    metrics = Route(
        "/metrics", lambda _: PlainTextResponse(generate_latest(registry), media_type=text)
    )
    app = Starlette(routes=[metrics, probe("/healthz", healthy), probe("/readyz", ready)])
    host, _, port = listen.rpartition(":")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        raise InputError(f"http.listen: cannot listen on {listen}: {error.strerror}.") from None
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off"))
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield listener.getsockname()[1]
    finally:
        server.should_exit = True
        thread.join(5)
