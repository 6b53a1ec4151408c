"""The pages in Chromium, served on loopback."""

import shutil
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client import CollectorRegistry

from surveil.web.server import serving
from tests.web.rig import BREAKOUT, FORMULA, ODD_STREAM, SCRIPT, TOKEN

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP elsewhere.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
NOTE = f"{SCRIPT}\n{FORMULA}\n</textarea></p>{BREAKOUT}"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def site(rig):
    probes = CollectorRegistry(), lambda: True, lambda: True
    with serving("127.0.0.1:0", *probes, rig.backend) as port:
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def page(browser, site):
    page = browser.new_page()
    yield page
    page.close()


def follow(control):
    """Clicks, and waits for the next page and its styles. A click waits only until it begins."""
    with control.page.expect_navigation():
        control.click()


def test_from_the_overview_to_an_alert_to_its_acknowledgement(page, site, client, alert_id):
    troubles, addresses = [], []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("dialog", lambda dialog: troubles.append(dialog.message))
    page.on("request", lambda request: addresses.append(request.url))
    page.goto(site)
    expect(page.locator("h1")).to_have_text("1 open alert")
    expect(page.get_by_text("poisson was skipped: there are no reports")).to_be_visible()
    follow(page.get_by_role("link", name=f"flu in {SCRIPT}"))
    assert page.url == f"{site}/alerts/{alert_id}"
    names = page.locator(".members tbody th bdi:first-child").all_inner_texts()
    assert names[:3] == [SCRIPT, FORMULA, BREAKOUT]
    assert page.locator(".map .spot").count() == len(names)
    assert SCRIPT in page.locator(".map .spot title").first.text_content()
    expect(page.locator(".plot .stressed")).to_have_count(2)

    page.get_by_label("Note").fill(NOTE)
    page.get_by_label("Your name").fill(BREAKOUT)
    follow(page.get_by_role("button", name="Acknowledge"))
    expect(page.locator(".badge.review")).to_have_text("Acknowledged")
    assert page.locator(".history .note").inner_text() == NOTE
    (feedback,) = client.get(f"/api/v1/alerts/{alert_id}").json()["feedback"]
    assert (feedback["note"], feedback["author"]) == (NOTE, BREAKOUT)

    page.get_by_text("Mute for a time").click()
    follow(page.get_by_role("button", name="Mute", exact=True))
    expect(page.locator(".mutes")).to_contain_text(SCRIPT)
    assert page.locator("main script, main img").count() == 0
    follow(page.locator(".trail").get_by_role("link", name="flu"))
    follow(page.get_by_role("button", name="Lift"))
    expect(page.locator(".mutes")).to_have_count(0)
    follow(page.locator(".mark circle"))
    expect(page).to_have_url(f"{site}/alerts/{alert_id}")
    assert troubles == []
    assert all(address.startswith(site) for address in addresses)


def test_every_page_fits_a_phone(page, site, alert_id):
    page.set_viewport_size({"width": 320, "height": 600})
    odd = f"/streams/{quote(ODD_STREAM, safe='')}"
    for path in ("/", "/alerts", "/streams/flu", odd, f"/alerts/{alert_id}", "/api/v1"):
        assert page.goto(site + path).ok
        assert (
            page.locator(".top").evaluate("top => getComputedStyle(top).borderBottomWidth") == "1px"
        )
        assert page.evaluate("document.documentElement.scrollWidth") == 320, path
        assert page.locator("main script, main img, main i").count() == 0


def test_a_link_to_a_private_alert_leads_through_signing_in(rig, page, site, alert_id):
    rig.reload(http={"token": TOKEN, "private": True})
    page.goto(f"{site}/alerts/{alert_id}")
    page.get_by_label("Token").fill(TOKEN)
    follow(page.get_by_role("button", name="Sign in"))
    follow(page.get_by_role("button", name="Confirm outbreak"))
    expect(page.locator(".badge.review")).to_have_text("Confirmed")
    follow(page.get_by_role("button", name="Sign out"))
    expect(page.locator("h1")).to_have_text("Sign in")


def test_another_site_can_neither_write_nor_read(page, site, client, alert_id):
    other = site.replace("127.0.0.1", "elsewhere.test")
    for path in ("/", "/metrics", "/api/v1/alerts"):
        assert page.goto(other + path).status == 421
    button = '<button name="action" value="dismiss">Go</button>'
    form = f'<form method="post" action="{site}/alerts/{alert_id}">{button}</form>'
    page.route(f"{other}/form", lambda route: route.fulfill(body=form, content_type="text/html"))
    page.goto(f"{other}/form")
    follow(page.get_by_role("button"))
    expect(page.locator("h1")).to_have_text("Forbidden")
    assert client.get(f"/api/v1/alerts/{alert_id}").json()["review"] == "new"
