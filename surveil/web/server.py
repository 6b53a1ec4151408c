"""Serves the pages, the API, /metrics, /healthz and /readyz."""

import asyncio
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CollectorRegistry, generate_latest
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from surveil.domain.errors import InputError
from surveil.web.app import build_app
from surveil.web.backend import Backend

_GRACE_SECONDS = 3
"""How long requests in progress may go on after the server is told to stop."""


@contextmanager
def serving(
    listen: str,
    registry: CollectorRegistry,
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    backend: Backend,
) -> Iterator[int]:
    """Runs the server on a thread of its own while the context lasts, and yields its port."""
    probes = probe_routes(registry, healthy, ready)
    config = uvicorn.Config(
        build_app(backend, probes),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    host, _, port = listen.rpartition(":")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        raise InputError(f"http.listen: cannot listen on {listen}: {error.strerror}.") from None
    port_taken, server = listener.getsockname()[1], uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield port_taken
    finally:
        server.should_exit = True
        thread.join(_GRACE_SECONDS + 2)


def probe_routes(
    registry: CollectorRegistry, healthy: Callable[[], bool], ready: Callable[[], bool]
) -> list[Route]:
    """Returns the routes /metrics, /healthz and /readyz.

    These routes use other threads than the pages do, so that no queue of visitors delays them.
    """

    def probe(path: str, good: Callable[[], bool]) -> Route:
        async def answer(_: Request) -> Response:
            passed = await asyncio.to_thread(good)
            return PlainTextResponse("ok" if passed else "not ok", 200 if passed else 503)

        return Route(path, answer)

    async def metrics(_: Request) -> Response:
        text = await asyncio.to_thread(generate_latest, registry)
        return PlainTextResponse(text, media_type="text/plain; version=0.0.4")

    return [Route("/metrics", metrics), probe("/healthz", healthy), probe("/readyz", ready)]
