import pytest
from pydantic import ValidationError

from surveil.config.http import HttpSettings
from surveil.domain.periods import SECOND
from tests.web.rig import TOKEN

BEARER = {"authorization": f"Bearer {TOKEN}"}
BROWSER = {"user-agent": "Mozilla/5.0", "accept-language": "en"}
EVERYWHERE = "0.0.0.0:9477"


@pytest.fixture
def write(client, alert_id):
    """Gives the status, after checking that just an accepted write was stored."""

    def stored():
        return len(client.get(f"/api/v1/alerts/{alert_id}", headers=BEARER).json()["feedback"])

    def write(headers=None):
        before = stored()
        status = client.post(f"/api/v1/alerts/{alert_id}/acknowledge", headers=headers).status_code
        assert stored() == before + (status == 200)
        return status

    return write


def test_on_loopback_a_write_needs_no_token(write):
    for host in ("127.0.0.1:9477", "localhost:8000", "[::1]:9477"):
        assert write({"host": host}) == 200


def test_beyond_loopback_or_behind_a_proxy_nobody_writes_without_a_token(rig, client, write):
    assert write({"x-forwarded-for": "192.0.2.1"}) == 403
    for http in ({"listen": EVERYWHERE}, {"public_url": "https://s.example"}, {"hosts": ["s"]}):
        rig.reload(http=http)
        assert write() == write(BEARER) == 403
        assert client.get("/").status_code == 200


def test_a_token_is_needed_once_it_is_set(rig, write):
    for listen in (EVERYWHERE, "127.0.0.1:9477"):
        rig.reload(http={"listen": listen, "token": TOKEN})
        for wrong in (b"", b"Bearer", b"Bearer x", f"Basic {TOKEN}".encode(), b"Bearer \xe9"):
            assert write({b"authorization": wrong}) == 401
        assert write(BEARER) == 200


def test_the_forms_and_the_mutes_need_the_token_too(rig, client, alert_id):
    rig.reload(http={"token": TOKEN})
    mutes = "/api/v1/streams/flu/mutes"
    for method, path in [
        ("POST", f"/alerts/{alert_id}"),
        ("POST", "/unmute"),
        ("POST", mutes),
        ("DELETE", mutes),
    ]:
        assert client.request(method, path).status_code == 401


def test_another_sites_page_cannot_write(write):
    for headers in (
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "same-site", "origin": "http://127.0.0.1:3000"},
        {"origin": "http://127.0.0.1:3000"},
        {"origin": "http://elsewhere.example"},
        {"origin": "null"},
    ):
        assert write(headers) == 403
    assert write({"origin": "http://127.0.0.1:9477"}) == 200
    assert write({"sec-fetch-site": "same-origin"}) == 200


def test_only_configured_names_are_answered(rig, client, write):
    for host in ("elsewhere.example:9477", "127.0.0.1.elsewhere.example", "localhost.example"):
        for path in ("/", "/api/v1/alerts", "/api/v1/openapi.json"):
            assert client.get(path, headers={"host": host}).status_code == 421
        assert write({"host": host, "origin": f"http://{host}"}) == 421
    rig.reload(http={"hosts": ["Surveil"], "public_url": "https://s.example/x/", "token": TOKEN})
    for host in ("surveil:9477", "S.example", "192.0.2.7:9477"):
        assert client.get("/", headers={"host": host}).status_code == 200
    assert write({"host": "any.example", **BEARER}) == 200
    proxied = client.get("/api/v1/streams?limit=1", headers={"host": "s.example"}).json()
    assert proxied["next"] == "https://s.example/x/api/v1/streams?limit=1&offset=1"


def test_probes_and_scrapes_work_under_any_name_with_no_token(rig, client):
    rig.reload(http={"listen": EVERYWHERE, "token": TOKEN, "private": True})
    named = {"host": "surveil.monitoring.svc:9477"}
    answers = [client.get(path, headers=named) for path in ("/metrics", "/healthz", "/readyz")]
    assert [answer.status_code for answer in answers] == [200, 200, 503]
    for header, value in BROWSER.items():
        assert client.get("/metrics", headers={**named, header: value}).status_code == 421
    assert client.get("/metrics", headers=BROWSER).status_code == 200


def test_private_pages_show_nothing_without_the_token(rig, client, alert_id):
    rig.reload(http={"token": TOKEN, "private": True})
    for path in ("/", "/alerts", "/streams/nope", "/api/v1/alerts", "/static/%2e%2e/app.py"):
        response = client.get(path)
        assert (response.status_code, "flu" in response.text) == (401, False)
    assert client.get("/static/style.css").status_code == 200
    assert alert_id in client.get("/", headers=BEARER).text


def test_a_session_ends_with_time_with_its_token_and_on_signing_out(rig, client, write):
    rig.reload(http={"token": TOKEN})
    assert client.post("/sign-in", data={"token": "wrong"}).status_code == 403
    cookie = client.post("/sign-in", data={"token": TOKEN}).headers["set-cookie"]
    assert TOKEN not in cookie
    assert "HttpOnly" in cookie
    assert write() == 200
    assert write({"sec-fetch-site": "cross-site"}) == 403
    rig.reload(http={"token": TOKEN + "2"})
    assert write() == 401
    rig.reload(http={"token": TOKEN})
    rig.now += 12 * 3600 * SECOND
    assert write() == 401
    signature = client.cookies["surveil_session"].partition(".")[2]
    assert write({"cookie": f"surveil_session=99999999999.{signature}"}) == 401
    client.post("/sign-in", data={"token": TOKEN})
    client.post("/sign-out")
    assert write() == 401


def test_signing_in_leads_back_to_this_site_only(rig, client):
    rig.reload(http={"token": TOKEN})

    def after(page):
        return client.post("/sign-in", data={"token": TOKEN, "next": page}).headers["location"]

    assert after("alerts/ab12?page=2") == "./alerts/ab12?page=2"
    for page in ("//elsewhere.example", "https://elsewhere.example", "\\x", "alerts\r\nA: b"):
        assert after(page) == "./"


@pytest.mark.parametrize(
    "settings",
    [
        {"token": "short"},
        {"private": True},
        {"hosts": ["*.example"]},
        {"hosts": ["a.example:80"]},
        {"public_url": "s.example"},
        {"public_url": "https://user:password@s.example"},
        {"public_url": "https://s.example:port"},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        HttpSettings(**settings)


def test_an_alerts_link_can_be_opened():
    assert HttpSettings(listen=EVERYWHERE).alert_url("a") == "http://localhost:9477/alerts/a"
    assert (
        HttpSettings(public_url="https://s.example/x/").alert_url("a")
        == "https://s.example/x/alerts/a"
    )
