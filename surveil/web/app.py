"""Assembles the pages and the API into one application, which checks access on every request."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from http import HTTPStatus
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles

from surveil.domain.errors import InputError, quoted
from surveil.web import api, forms, pages
from surveil.web.backend import Backend
from surveil.web.rendering import render
from surveil.web.site import Site, here, raw_path, site_of

_log = logging.getLogger(__name__)
_LONGEST_BODY = 1 << 20
"""The most bytes in a request's body."""
_MOST_FAULTS = 5
"""The most validation errors that one response lists."""
_WITHOUT_TOKEN = ("/sign-in", "/sign-out", "/static/style.css", "/static/icon.svg")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "private, no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def build_app(backend: Backend, probes: Sequence[Route]) -> FastAPI:
    """Returns the application. ``probes`` are the routes for health checks and metrics."""
    app = FastAPI(
        title="surveil",
        version=version("surveil"),
        description="Streams, series, scans and alerts. A list comes in pages.",
        openapi_url=f"{api.PREFIX}/openapi.json",
        servers=[{"url": "../.."}],
        # FastAPI's own pages load scripts from another site.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.site = Site(backend)
    app.router.routes.extend(probes)
    for router in (api.router, pages.router, forms.router):
        app.include_router(router)
    app.mount("/static", StaticFiles(packages=[("surveil.web", "static")]))
    for kind in (HTTPException, InputError, RequestValidationError):
        app.add_exception_handler(kind, _error_response)
    app.add_middleware(GZipMiddleware, compresslevel=4)
    app.middleware("http")(_guard)
    return app


async def _guard(request: Request, route: Callable[[Request], Awaitable[Response]]) -> Response:
    """Checks access, turns any error into a response, and adds the security headers."""
    try:
        _check_access(request)
        response = await route(request)
    except Exception as error:
        response = _error_response(request, error)
    response.headers.update(_HEADERS)
    return response


def _check_access(request: Request) -> None:
    """Raises an HTTP refusal unless the request may go on to its route.

    Every method but GET and HEAD counts as a write, so a new route is guarded from the start.
    """
    path, visitor = request.scope["path"], site_of(request).visitor(request)
    reads = request.method in ("GET", "HEAD")
    # Kubernetes and Prometheus come under any name, and with no token.
    if reads and (
        path in ("/healthz", "/readyz") or (path == "/metrics" and not visitor.is_a_browser)
    ):
        return
    visitor.check_host()
    if reads:
        if path not in (*_WITHOUT_TOKEN, "/metrics"):
            visitor.check_read()
        return
    visitor.check_origin()
    if path not in _WITHOUT_TOKEN:
        visitor.check_write()
    if "transfer-encoding" in request.headers:
        raise HTTPException(411, "Send the body with a Content-Length.")
    if int(request.headers.get("content-length", 0)) > _LONGEST_BODY:
        raise HTTPException(413, f"The body is longer than {_LONGEST_BODY:,} bytes.")


def _error_response(request: Request, error: Exception) -> Response:
    """Returns an error as JSON for the API's clients, and otherwise as a page or plain text."""
    status, detail = _status_and_detail(request, error)
    response: Response
    if request.scope["path"].startswith(api.PREFIX) and not _wants_a_page(request):
        response = JSONResponse({"detail": detail}, status)
    elif status == 421:
        response = PlainTextResponse(detail, status)
    elif status == 401:
        problem = None if request.method == "GET" else "Nothing was changed. Sign in first."
        response = render(request, "sign_in.html", status, next=here(request), problem=problem)
    else:
        heading = HTTPStatus(status).phrase
        response = render(request, "refusal.html", status, heading=heading, detail=detail)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _wants_a_page(request: Request) -> bool:
    return request.headers.get("accept", "").startswith("text/html")


def _status_and_detail(request: Request, error: Exception) -> tuple[int, str]:
    """Returns an error's HTTP status and message. Errors on the server's side are logged."""
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, InputError):
        return 400, str(error)[:1].upper() + str(error)[1:]
    if isinstance(error, RequestValidationError):
        return 400, " ".join(
            _describe_fault(each["loc"], each["msg"]) for each in error.errors()[:_MOST_FAULTS]
        )
    fields = {"method": request.method, "path": raw_path(request)}
    if isinstance(error, OSError):
        _log.error("cannot answer a request: %s", error, extra={"fields": fields})
        return 503, "The store is out of reach, and nothing was changed. Try again shortly."
    _log.error("a request failed", exc_info=error, extra={"fields": fields})
    return 500, "Something went wrong. The daemon's log has the cause."


def _describe_fault(place: Sequence[str | int], cause: str) -> str:
    """Returns a sentence that says which parameter or field is invalid, and why."""
    part, *names = (step for step in place if isinstance(step, str))
    return f"{quoted(names[0])} in the {part}: {cause}." if names else f"The {part}: {cause}."
