"""Tests the example consumers against events that surveil really sends."""

import json
import subprocess
import sys
from email.message import Message
from pathlib import Path

from examples import webhook_receiver
from examples.kafka_consumer import follow
from surveil.notify.dispatcher import send_test
from tests.alerts.stories import Story
from tests.brokers import broker
from tests.notify.receivers import configured, delivering, serving, until

SECRET = "0123456789abcdef"


def test_the_consumer_follows_an_alert_from_its_opening_to_its_end(tmp_path):
    script = Path(webhook_receiver.__file__).with_name("kafka_consumer.py")
    with broker("noida") as address:
        with delivering(tmp_path, kafka={"bootstrap_servers": address}) as (store, dispatcher, _):
            story = Story("a", store, dispatcher)
            story.tell({"A": 9})
            story.close()
            until(dispatcher.idle)
        command = [sys.executable, script, address, "surveil.alerts"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as consumer:
            try:
                opened, resolved = consumer.stdout.readline(), consumer.stdout.readline()
            finally:
                consumer.kill()
    assert opened.startswith("opened https://surveil.test/alerts/a (1 open) '9 flu cases in Aachen")
    assert resolved.startswith("resolved https://surveil.test/alerts/a (0 open)")


def test_the_consumer_drops_repeats():
    message = json.dumps(Story("a").tell({"A": 9}) | {"url": ""})
    assert len(list(follow([message, message]))) == 1


def test_the_receiver_takes_only_what_is_signed_with_its_secret(tmp_path, capsys):
    server = webhook_receiver.receiver(0, SECRET.encode())
    sink = {"type": "webhook", "url": f"http://127.0.0.1:{server.server_port}"}
    secrets = {"plain": SECRET, "encoded": "whsec_MDEyMzQ1Njc4OWFiY2RlZg==", "wrong": SECRET[::-1]}
    sinks = (sink | {"name": name, "secret": secret} for name, secret in secrets.items())
    with serving(server):
        causes = dict(send_test(configured(tmp_path, sink, *sinks)))
    assert causes["plain"] is causes["encoded"] is None
    assert causes["wrong"] == causes["webhook"] == "it answered 401 Unauthorized"
    assert capsys.readouterr().out.count("This is a test") == 1
    assert not webhook_receiver.is_genuine(SECRET.encode(), Message(), b"{}")
