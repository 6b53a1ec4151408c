"""Gives the routes their access to the store, and builds addresses from a request."""

from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

from starlette.requests import Request

from surveil.domain.periods import SECOND
from surveil.store import feedback
from surveil.web.access import Visitor
from surveil.web.backend import Backend
from surveil.web.counts import RecentCounts
from surveil.web.models import Muting, Remark
from surveil.web.reader import Reader

ACTIONS = {
    "acknowledge": feedback.acknowledge,
    "confirm": feedback.confirm,
    "dismiss": feedback.dismiss,
}


class Site:
    """A site holds what outlives a request, and makes the writes of the forms and the API."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self._recent = backend, RecentCounts()

    def visitor(self, request: Request) -> Visitor:
        return Visitor(request, self.backend.settings().http, self.backend.clock())

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """Yields a reader on a connection of its own."""
        with self.backend.store.reading() as connection:
            yield Reader(self.backend, self._recent, connection)

    def respond(self, alert_id: str, action: str, remark: Remark) -> None:
        """Records one of the ``ACTIONS`` on an alert. An unknown alert raises a 404."""
        with self.reading() as reader:
            reader.alert(alert_id)
        with self.backend.store.writing() as connection:
            ACTIONS[action](connection, alert_id, reader.now, remark.note, remark.author)

    def mute(self, name: str, muting: Muting) -> None:
        """Mutes some locations, or the whole stream, from now for ``muting.days``."""
        with self.reading() as reader:
            stream, now = reader.stream(name), reader.now
        until = now + round(muting.days * 86_400 * SECOND)
        with self.backend.store.writing() as connection:
            feedback.mute(
                connection, stream, muting.locations, now, until, muting.note, muting.author
            )

    def unmute(self, name: str, locations: list[str] | None) -> None:
        """Lifts the mutes of these locations, or with None all of the stream's mutes."""
        with self.reading() as reader:
            stream = reader.stream(name)
        with self.backend.store.writing() as connection:
            feedback.unmute(connection, stream, locations, reader.now)

    def address(self, request: Request, **changes: object) -> str:
        """Returns the request's own absolute address, with these parameters changed."""
        public, host = self.backend.settings().http.public_url, request.headers.get("host", "")
        proxied = "x-forwarded-for" in request.headers or host == urlsplit(public or "").netloc
        base = public if public and proxied else f"http://{host}"
        return f"{base}{raw_path(request)}{query(request, **changes)}"


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def raw_path(request: Request) -> str:
    """Returns the path as it was sent, so that an escaped slash in a name stays escaped."""
    path: bytes = request.scope["raw_path"]
    return path.decode("latin-1")


def root(request: Request) -> str:
    """Returns the relative link to the overview, which also works under a proxy's prefix."""
    return "../" * (raw_path(request).count("/") - 1) or "./"


def here(request: Request) -> str:
    """Returns the requested page's path and query, relative to the overview."""
    return raw_path(request).lstrip("/") + query(request).removesuffix("?")


def query(request: Request, **changes: object) -> str:
    """Returns the request's query string with these parameters changed. None drops one."""
    kept = [(k, v) for k, v in request.query_params.multi_items() if k not in changes]
    return "?" + urlencode([*kept, *((k, v) for k, v in changes.items() if v is not None)])
