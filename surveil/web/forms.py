"""Handles the pages' forms. Each successful form redirects the browser to a page."""

import re
from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qsl, quote

from fastapi import APIRouter, Depends, Query, Request
from pydantic import ValidationError
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from surveil.domain.errors import InputError
from surveil.web import access
from surveil.web.models import Muting, Remark
from surveil.web.rendering import render
from surveil.web.site import ACTIONS, root, site_of

router = APIRouter(include_in_schema=False)
Fields = TypeVar("Fields", bound=Remark)

_OWN_PAGE = re.compile(
    r"(?:alerts|api/v1/?|(?:alerts|streams)/[\w%.~-]+)?(?:\?[\w%.~+&=-]*)?", re.ASCII
)


async def _parse_form(request: Request) -> FormData:
    """Parses a URL-encoded body, and turns browsers' CRLF line ends into newlines."""
    try:
        pairs = parse_qsl((await request.body()).decode(), keep_blank_values=True, errors="strict")
    except ValueError:
        raise InputError("the form holds bytes that are not text. Send it in UTF-8.") from None
    return FormData([(key, value.replace("\r\n", "\n")) for key, value in pairs])


Form = Annotated[FormData, Depends(_parse_form)]


@router.post("/alerts/{alert_id}")
def respond(request: Request, alert_id: str, form: Form) -> Response:
    """Acknowledges, confirms or dismisses an alert, or mutes its locations or its stream."""
    site, action = site_of(request), form.get("action")
    remark = {"note": form.get("note", ""), "author": form.get("author", "")}
    if action == "mute":
        with site.reading() as reader:
            alert = reader.alert(alert_id)
            geography = reader.stream(alert.stream).geography
        own = [location for location in alert.latest["locations"] if location in geography.index]
        scope = str(form.get("scope", ""))
        locations = {"alert": own, "stream": None}.get(scope, [scope.removeprefix("location:")])
        fields = {**remark, "locations": locations, "days": form.get("days")}
        site.mute(alert.stream, _validated(Muting, fields))
    elif action in ACTIONS:
        site.respond(alert_id, str(action), _validated(Remark, remark))
    else:
        raise InputError(f"the form has no action. Use {', '.join(ACTIONS)} or mute.")
    return _redirect(request, f"alerts/{quote(alert_id, safe='')}")


@router.post("/unmute")
def unmute(request: Request, form: Form) -> Response:
    locations = [str(location) for location in form.getlist("location")]
    site_of(request).unmute(str(form.get("stream", "")), locations or None)
    return _redirect(request, str(form.get("next", "")))


@router.get("/sign-in")
def sign_in_page(request: Request, page: Annotated[str, Query(alias="next")] = "") -> Response:
    if site_of(request).backend.settings().http.token is None:
        raise HTTPException(404, "This service has no token to sign in with. Set http.token.")
    return render(request, "sign_in.html", next=page, problem=None)


@router.post("/sign-in")
def sign_in(request: Request, form: Form) -> Response:
    """Sets the session cookie if the form has the right token."""
    backend, page = site_of(request).backend, str(form.get("next", ""))
    http = backend.settings().http
    if not access.is_token(http, str(form.get("token", ""))):
        return render(request, "sign_in.html", 403, next=page, problem="That is not the token.")
    response = _redirect(request, page)
    response.set_cookie(
        access.COOKIE,
        access.session(http, backend.clock()),
        max_age=access.SESSION_SECONDS,
        secure=request.headers.get("origin", "").startswith("https:"),
        httponly=True,
        # A link in an e-mail should find its reader signed in.
        samesite="lax",
    )
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    response = _redirect(request, "")
    response.delete_cookie(access.COOKIE)
    return response


def _validated(model: type[Fields], fields: dict[str, Any]) -> Fields:
    """Returns the fields as a model, or raises an InputError that names the first bad field."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"the form's {fault['loc'][0]}: {fault['msg']}.") from None


def _redirect(request: Request, page: str) -> Response:
    """Redirects to the page, or to the overview if the page is not one of this site's."""
    return RedirectResponse(root(request) + (page if _OWN_PAGE.fullmatch(page) else ""), 303)
