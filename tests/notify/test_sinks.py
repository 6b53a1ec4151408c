"""Tests each sink against a real receiver on loopback, with its retries."""

import json
import logging
import shutil
import socket
import ssl
import subprocess

import pytest
from aiosmtpd.smtp import AuthResult

from surveil.domain.errors import InputError
from surveil.notify.dispatcher import check_sinks, send_test
from surveil.notify.outbox_worker import backoff
from surveil.notify.sinks import SinkError
from surveil.notify.sinks.json_lines import JsonLinesSink
from surveil.notify.sinks.transport import Endpoint
from surveil.store import outbox
from tests.alerts.stories import Story
from tests.brokers import broker, free_port
from tests.daemon.rig import read_topic
from tests.notify.receivers import (
    alertmanager,
    configured,
    delivering,
    mail_server,
    until,
    web_receiver,
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def hook(port, type="webhook", **more):
    return {"type": type, "url": f"http://127.0.0.1:{port}"} | more


def mail(port, **more):
    server = {"type": "smtp", "host": "127.0.0.1", "port": port, "security": "none"}
    return server | {"sender": "surveil@example.org", "to": "epi@example.org"} | more


def test_a_webhook_that_is_down_for_a_while_gets_every_event_in_order(tmp_path):
    port = free_port()
    with delivering(tmp_path, hook(port)) as (store, dispatcher, failures):
        first, second = Story("a", store, dispatcher), Story("b", store, dispatcher)
        events = [story.tell({"A": n}) for n in range(9, 14) for story in (first, second)]
        until(lambda: len(failures) > 1)
    with (
        web_receiver(port, [503, 200, 200, 500, 429, 200, 404, 302]) as taken,
        delivering(tmp_path, hook(port)) as (store, dispatcher, failures),
    ):
        first.store, first.delivery = store, dispatcher
        events.append(first.close())
        until(dispatcher.idle)
    assert [each["event_id"] for each in taken] == [event["event_id"] for event in events]
    assert failures == ["webhook"] * 5
    assert taken[0]["url"] == "https://surveil.test/alerts/a"


def test_a_sink_that_hangs_delays_no_other(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        sinks = hook(silent.getsockname()[1], timeout="1h"), {"type": "jsonl", "path": "out"}
        with delivering(tmp_path, *sinks) as (store, dispatcher, _):
            story = Story("a", store, dispatcher)
            story.tell({"A": 9})
            story.close()

            def depths():
                with store.reading() as connection:
                    return outbox.depths(connection)

            until(lambda: depths() == {"webhook": 2})
            silent.close()
    assert len((tmp_path / "out").read_text().splitlines()) == 2


def test_backoff_doubles_to_its_limit_and_obeys_the_receiver(tmp_path):
    for failures, most in ((1, 0.5), (3, 2), (10**6, 60)):
        assert 0.8 * most <= backoff(failures, 60) <= most
    port = free_port()
    with web_receiver(port, [429], [("Retry-After", "120")]), pytest.raises(SinkError) as refusal:
        Endpoint(configured(tmp_path, hook(port)).sinks[0]).post(b"{}")
    assert backoff(1, 60, refusal.value.retry_after) == 120


def test_secrets_reach_the_receiver_and_not_the_log(tmp_path, caplog):
    port = free_port()
    url, headers = f"http://me:hush@127.0.0.1:{port}/hush?key=hush", {"X-Key": "hush"}
    with delivering(tmp_path, hook(port, url=url, headers=headers)) as (
        store,
        dispatcher,
        failures,
    ):
        Story("a", store, dispatcher).tell({"A": 9})
        until(lambda: failures)
        with web_receiver(port, [401]) as taken:
            until(dispatcher.idle)
    assert (taken[0]["path"], taken[0]["headers"]["x-key"]) == ("/hush?key=hush", "hush")
    assert taken[0]["headers"]["authorization"] == "Basic bWU6aHVzaA=="
    assert "it answered 401 Unauthorized" in caplog.text
    assert "hush" not in caplog.text


@needs("prometheus-alertmanager")
def test_alertmanager_shows_the_alert_firing_after_a_restart_too_and_then_resolved(tmp_path):
    port, hook_port = free_port(), free_port()
    sink = hook(port, "alertmanager", resend=0.2, labels={"team": "epi"})
    with web_receiver(hook_port) as notices, delivering(tmp_path, sink) as (store, dispatcher, _):
        story = Story("a", store, dispatcher)
        with alertmanager(tmp_path, port, hook_port) as firing:
            story.tell({"A": 9})
            (before,) = until(firing)
            story.tell({"A": 19, "C": 20}, "high")
            until(dispatcher.idle)
            (after,) = firing()
            # Or its notice might arrive late, and pass for one of the next Alertmanager's.
            until(lambda: notices)
        assert before["labels"] == after["labels"]
        assert after["labels"] == {
            "alertname": "SurveilCluster",
            "alert_id": "a",
            "stream": "flu",
            "kind": "cluster",
            "team": "epi",
        }
        assert (after["annotations"]["severity"], after["annotations"]["observed"]) == (
            "high",
            "39",
        )
        assert after["startsAt"] == before["startsAt"]
        assert after["generatorURL"] == "https://surveil.test/alerts/a"
        notices.clear()
        with alertmanager(tmp_path, port, hook_port) as firing:
            assert until(firing)[0]["annotations"] == after["annotations"]
            until(lambda: notices)
            story.close()
            until(lambda: notices[-1]["status"] == "resolved")
            assert (notices[0]["status"], firing()) == ("firing", [])


def test_mail_arrives_as_one_thread_and_names_stay_text(tmp_path):
    port = free_port()
    with mail_server(port) as taken, delivering(tmp_path, mail(port)) as (store, dispatcher, _):
        story = Story("a", store, dispatcher)
        story.tell({"C": 9}, "medium")
        story.close()
        until(dispatcher.idle)
    (recipients, opened), (_, resolved) = taken
    assert (recipients, opened["Bcc"]) == (["epi@example.org"], None)
    assert opened.get_content_type() == "text/plain"
    assert opened["Subject"].startswith(
        "[surveil] flu: new cluster (medium). 9 flu cases in =1+1 <"
    )
    summary, _, link, *_ = opened.get_content().splitlines()
    assert '<script>alert(1)</script> Bcc: x@example.org [31m <!channel> @all "Köln"' in summary
    assert link == "https://surveil.test/alerts/a"
    assert resolved["In-Reply-To"] == opened["Message-ID"] != resolved["Message-ID"]


def test_an_encoded_word_in_a_name_is_not_decoded_into_a_header(tmp_path):
    port = free_port()
    with mail_server(port) as taken, delivering(tmp_path, mail(port)) as (store, dispatcher, _):
        story = Story("a", store, dispatcher)
        story.alert.last_figures = Story("a").tell({"A": 9}) | {
            "summary": "=?utf-8?q?a=0D=0ABcc:_b?="
        }
        story._emit("opened")
        until(dispatcher.idle)
    assert taken[0][1]["Subject"].endswith("?utf-8?q?a=0D=0ABcc:_b?=")


def test_a_recipient_who_is_put_off_gets_the_mail_later_and_no_one_twice(tmp_path, caplog):
    port, everyone = free_port(), "here@a.org, later@a.org, gone@a.org, last@a.org"
    refusals = {"later@a.org": ["451 later", "421 closing"], "gone@a.org": ["550 unknown"]}
    refusals["last@a.org"] = ["451 later"]
    with (
        mail_server(port, refusals) as taken,
        delivering(tmp_path, mail(port, to=everyone)) as (store, dispatcher, _),
    ):
        Story("a", store, dispatcher).tell({"A": 9})
        until(dispatcher.idle)
    assert [recipients for recipients, _ in taken] == [
        ["here@a.org"],
        ["later@a.org", "last@a.org"],
    ]
    assert "gone@a.org (550)" in caplog.text


@needs("openssl")
@pytest.mark.filterwarnings("ignore:.*(login_data|AUTH)")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_encrypted_to_a_server_that_is_trusted(tmp_path, security):
    command = "openssl req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=mail"
    command += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context, port = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), free_port()
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    options = {"tls_context" if security == "starttls" else "ssl_context": context}
    options["auth_require_tls"] = security == "starttls"
    options["authenticator"] = lambda *a: AuthResult(success=a[-1].password == b"pw", handled=False)
    good = mail(port, security=security, username="me", password="pw", ca_file="cert")
    sinks = good, good | {"name": "wary", "ca_file": None}, good | {"name": "no", "password": "x"}
    with mail_server(port, **options) as taken:
        causes = dict(send_test(configured(tmp_path, *sinks)))
    assert (causes["smtp"], len(taken)) == (None, 1)
    assert "CERTIFICATE_VERIFY_FAILED" in causes["wary"]
    assert "535" in causes["no"]


def test_names_stay_text_in_chat_logs_and_files(tmp_path, caplog):
    caplog.set_level(logging.INFO, "surveil.alerts")
    port = free_port()
    sinks = hook(port, "slack"), {"type": "jsonl", "path": "out"}
    with web_receiver(port) as taken, delivering(tmp_path, *sinks) as (store, dispatcher, _):
        event = Story("a", store, dispatcher).tell({"C": 9})
        until(dispatcher.idle)
    title, summary, _, link = taken[0]["text"].splitlines()
    assert (title, link) == ("flu: new cluster (low)", "https://surveil.test/alerts/a")
    assert "&lt;!channel&gt; @\u200ball" in summary
    (logged,) = caplog.messages
    assert logged.isprintable()
    assert "<script>" in logged
    (line,) = (tmp_path / "out").read_text().splitlines()
    assert json.loads(line)["summary"] == event["summary"]


def test_a_line_that_a_crash_cut_short_spoils_no_other(tmp_path):
    (tmp_path / "out").write_text('{"cut')
    JsonLinesSink(tmp_path / "out").send([("a", '"x\u2028y"'.encode())])
    assert (tmp_path / "out").read_text().splitlines() == ['{"cut', '"x\\u2028y"']


def test_kafka_topics_each_have_their_own_filter(tmp_path):
    urgent = {"type": "kafka", "name": "urgent", "topic": "urgent", "min_severity": "high"}
    with broker("noida") as address:
        with delivering(tmp_path, urgent, kafka={"bootstrap_servers": address}) as (store, to, _):
            Story("a", store, to).tell({"A": 9})
            Story("b", store, to).tell({"B": 90}, "high")
            until(to.idle)
        assert {e["alert_id"] for e in read_topic(address, "surveil.alerts")} == {"a", "b"}
        assert [e["alert_id"] for e in read_topic(address, "urgent")] == ["b"]


def test_a_test_is_sent_to_each_sink_whatever_its_filter(tmp_path):
    port, mail_port = free_port(), free_port()
    sinks = hook(port, min_severity="high"), mail(mail_port), {"type": "jsonl", "path": "no/out"}
    with web_receiver(port) as posts, mail_server(mail_port) as mails:
        causes = dict(send_test(configured(tmp_path, *sinks)))
    assert "No such file" in causes.pop("jsonl")
    assert causes == {"log": None, "webhook": None, "smtp": None}
    assert (posts[0]["test"], posts[0]["event"]) == (True, "resolved")
    assert mails[0][1]["Subject"].startswith("[surveil] Test from surveil")


@pytest.mark.parametrize(
    ("sinks", "cause"),
    [
        ([{"type": "pigeon"}], r"sinks\[0\]: give it a `type`, one of kafka, webhook"),
        ([hook(1), hook(2)], 'two are called "webhook"'),
        ([hook(1, name="dead-letters")], "is taken"),
        ([hook(1, url="hush.example.org")], "write it as https://host/path"),
        ([hook(1, secret="hush")], "too short"),
        ([hook(1, secret="whsec_hush!")], "not base64"),
        ([hook(1, headers={"X": "hush\nY: z"})], "one line"),
        ([hook(1, streams="flue")], 'there is no stream "flue"'),
        ([hook(1, ca_file="absent.pem")], "cannot load the ca_file"),
        ([hook(1, "alertmanager", labels={"stream": "x"})], "sets the label stream itself"),
        ([hook(1, "alertmanager", lifetime="1m")], "would flap"),
        ([mail(1, to="a@b.org\nBcc: c@d.org")], "not a bare address"),
        ([mail(1, host="mail.test", username="me", password="hush")], "in clear"),
        ([{"type": "kafka"}], "no `kafka` section"),
    ],
)
def test_bad_settings_are_refused_without_showing_a_secret(tmp_path, sinks, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        check_sinks(configured(tmp_path, *sinks))
    assert "hush" not in str(refusal.value)
