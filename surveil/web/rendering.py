"""Renders the pages' templates. Values are escaped, but for the SVG of ``surveil.charts``."""

from functools import partial
from typing import Any
from urllib.parse import quote

import jinja2
from starlette.requests import Request
from starlette.responses import HTMLResponse

from surveil.store.feedback import LONGEST_AUTHOR, LONGEST_NOTE
from surveil.web import wording
from surveil.web.curves import location_name
from surveil.web.site import here, query, root, site_of

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("surveil.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals |= {
    "say": wording,
    "location_name": location_name,
    "longest": {"note": LONGEST_NOTE, "author": LONGEST_AUTHOR},
}
_TEMPLATES.filters["segment"] = partial(quote, safe="")


def render(request: Request, template: str, status_code: int = 200, **values: Any) -> HTMLResponse:
    """Returns a page, rendered with these values and with those that every page needs."""
    site = site_of(request)
    page = _TEMPLATES.get_template(template).render(
        root=root(request),
        here=here(request),
        query=partial(query, request),
        visitor=site.visitor(request),
        has_sign_in=site.backend.settings().http.token is not None,
        **values,
    )
    return HTMLResponse(page, status_code)
