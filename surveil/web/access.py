"""Decides who may read and who may write.

Another site's page can make a browser send requests here in two ways. It can aim a form or a
script at this address, which the browser marks as cross-origin. Or it can point its own name at
this machine, which shows in the Host header. Both are refused.
"""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from surveil.config.http import HttpSettings, is_loopback
from surveil.domain.errors import quoted
from surveil.domain.periods import SECOND

COOKIE = "surveil_session"
SESSION_SECONDS = 12 * 3600
"""How long a visitor stays signed in."""
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


class Visitor:
    """A visitor says what one request may do. Each ``check_`` method raises an HTTP refusal."""

    def __init__(self, request: Request, http: HttpSettings, now: int) -> None:
        self._request, self._headers, self._http, self._now = request, request.headers, http, now

    @property
    def signed_in(self) -> bool:
        """True if the request has a correctly signed session cookie that has not expired."""
        expiry, _, signature = self._request.cookies.get(COOKIE, "").partition(".")
        if self._http.token is None or not _equal(signature, _signature(self._http, expiry)):
            return False
        return int(expiry) > self._now // SECOND

    @property
    def has_token(self) -> bool:
        scheme, _, token = self._headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and is_token(self._http, token)

    @property
    def may_write(self) -> bool:
        """True with the token or a session. If no token is set, true only for direct local use."""
        if self._http.token is not None:
            return self.has_token or self.signed_in
        proxied = any(header in self._headers for header in _PROXY_HEADERS)
        return self._http.local and is_loopback(self._host) and not proxied

    @property
    def may_read(self) -> bool:
        return not self._http.private or self.may_write

    @property
    def is_a_browser(self) -> bool:
        """True if the User-Agent or the presence of Accept-Language shows a browser.

        In some browsers a page's script can change User-Agent, but cannot drop Accept-Language.
        """
        agent = self._headers.get("user-agent", "")
        return agent.startswith("Mozilla/") or "accept-language" in self._headers

    def check_host(self) -> None:
        """Refuses a request that names an unknown host, unless the request has the token."""
        host = self._host
        if (
            host in self._http.names
            or host == "localhost"
            or _is_ip_address(host)
            or self.has_token
        ):
            return
        raise HTTPException(
            421,
            f"This service does not answer to the name {quoted(host)}. If the name is yours, "
            "set it in http.public_url or add it to http.hosts.",
        )

    def check_origin(self) -> None:
        """Refuses a request that another site's page sent.

        A request with neither Sec-Fetch-Site nor Origin does not come from a page, and passes.
        """
        site, origin = self._headers.get("sec-fetch-site"), self._headers.get("origin")
        if site is not None:
            own = site == "same-origin"
        else:
            public = urlsplit(self._http.base_url)
            host = self._headers.get("host", "")
            origins = (f"http://{host}", f"https://{host}", f"{public.scheme}://{public.netloc}")
            own = origin is None or origin.lower() in map(str.lower, origins)
        if not own:
            raise HTTPException(403, "Another site's page sent this request, so nothing was done.")

    def check_read(self) -> None:
        if not self.may_read:
            raise _token_required()

    def check_write(self) -> None:
        if self.may_write:
            return
        if self._http.token is not None:
            raise _token_required()
        raise HTTPException(
            403, "Beyond loopback a write needs a token, and none is configured. Set http.token."
        )

    @property
    def _host(self) -> str:
        """The Host header's name or address, in lower case and without the port."""
        host = self._headers.get("host", "").lower()
        if host.startswith("["):
            return host[1:].partition("]")[0]
        return host.partition(":")[0].removesuffix(".")


def is_token(http: HttpSettings, text: str) -> bool:
    return http.token is not None and _equal(text.strip(), http.token.get_secret_value())


def session(http: HttpSettings, now: int) -> str:
    """Returns a session cookie's value: the expiry time, signed with the token.

    The cookie does not contain the token, and a change of token makes the cookie invalid.
    """
    expiry = str(now // SECOND + SESSION_SECONDS)
    return f"{expiry}.{_signature(http, expiry)}"


def _signature(http: HttpSettings, expiry: str) -> str:
    """Signs a session's expiry time with the token."""
    assert http.token is not None
    key = http.token.get_secret_value().encode()
    return hmac.new(key, f"session until {expiry}".encode(), hashlib.sha256).hexdigest()


def _equal(given: str, secret: str) -> bool:
    """Compares in constant time, so that the timing does not reveal the secret."""
    return hmac.compare_digest(given.encode(), secret.encode())


def _is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _token_required() -> HTTPException:
    return HTTPException(
        401,
        "This needs the token in http.token. Send it as `Authorization: Bearer TOKEN`.",
        {"WWW-Authenticate": "Bearer"},
    )
