import ssl
from pathlib import Path

import pytest

from surveil.cli.check import check
from surveil.cli.load import import_
from surveil.config.loader import load_settings
from surveil.config.schedules import next_due
from surveil.daemon.load_streams import open_streams
from surveil.domain.errors import InputError
from surveil.kafka_clients import client_options
from tests.daemon.rig import configure, instant


@pytest.mark.parametrize(
    ("schedule", "after", "due"),
    [
        ("0 7 * * 0", "2026-03-02T00:00Z", "2026-03-08T06:00Z"),
        ("0 7 20 * 1", "2026-03-03T00:00Z", "2026-03-09T06:00Z"),
        ("30 2 * * *", "2026-03-28T12:00Z", "2026-03-29T01:30Z"),
        ("30 2 * * *", "2026-10-25T00:30Z", "2026-10-26T01:30Z"),
        ("0 7 * * 0", "1965-03-01T00:00Z", "1965-03-07T06:00Z"),
        ("every 10m", "2026-03-02T00:10Z", "2026-03-02T00:20Z"),
    ],
)
def test_schedules_mean_what_they_mean_in_cron(schedule, after, due):
    assert next_due(schedule, "Europe/Berlin", instant(after)) == instant(due)


def test_an_unknown_key_is_named_with_its_fix(tmp_path):
    with pytest.raises(
        InputError, match=r"streams\[0\].shedule: unknown key. Did you mean schedule"
    ):
        load_settings(configure(tmp_path, shedule="@daily"), {})


def test_tls_and_sasl_from_the_environment_reach_the_client(tmp_path):
    given = {"SASL__USERNAME": "u", "SASL__PASSWORD": "{007", "TLS": "{}"}
    environment = {f"SURVEIL_KAFKA__{key}": value for key, value in given.items()}
    settings = load_settings(configure(tmp_path, "127.0.0.1:1"), environment)
    options = client_options(settings.kafka)
    assert (options["security_protocol"], options["sasl_plain_password"]) == ("SASL_SSL", "{007")
    assert options["ssl_context"].verify_mode == ssl.CERT_REQUIRED
    assert "{007" not in repr(settings)


def test_the_example_is_valid(capsys):
    check(Path(__file__).parents[2] / "config" / "surveil.yaml")
    assert "salmonella: ok" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("service", "message"),
    [
        ({"sinks": [{"type": "jsonl", "pth": "a"}]}, r"sinks\[0\].pth: .* Did you mean path"),
        ({"kafka": {"bootstrap_servers": "kafka://a:1"}}, "bootstrap_servers: .* no scheme"),
        ({"kafka": {"input_topic": "t", "alert_topic": "t"}}, "alert_topic: this is the input"),
        ({"kafka": {"tls": {"key_file": "k"}}}, "kafka.tls: key_file needs its cert_file"),
        ({"streams": []}, "streams: give at least one, or a template"),
        ({"templates": [{"period": "day"}]}, r"templates\[0\]: it makes no stream"),
        ({"templates": [{"period": "day", "names": "a, a"}]}, 'two streams are named "a"'),
        ({"templates": [{"period": "day", "names_file": "no"}]}, "names_file: .*No such file"),
        ({"store": {"keep_rejects": 90}}, "keep_rejects: .* has no unit. For days, write 90d"),
        ({"executor": "dask"}, "executor: write local, or"),
        ({"store": {"url": "mysql://me:hunter2@h/d"}}, "store.url: give a SQLite file"),
    ],
)
def test_an_error_names_the_key_and_the_fix_but_no_secret(tmp_path, service, message):
    with pytest.raises(InputError, match=message) as caught:
        load_settings(configure(tmp_path, "127.0.0.1:1", service=service), {})
    assert "hunter2" not in str(caught.value)


def test_a_template_makes_streams_that_share_their_files_and_a_budget(tmp_path):
    (tmp_path / "names.txt").write_text("\ufeff007\r\n\r\ns\r\n")
    (tmp_path / "places.csv").write_text("location,x,y\na,0,0\nb,9,9\n")
    block = {"period": "day", "locations": "places.csv", "budget": "all"}
    templates = [block | {"names_file": "names.txt"}, block | {"names": "x", "name": "lab-{name}"}]
    service = {"templates": templates, "budgets": {"all": 12}}
    streams = open_streams(load_settings(configure(tmp_path, service=service), {}).streams)
    assert {n: (s.calendar.name, s.settings.alerts_per_year) for n, s in streams.items()} == {
        "s": ("week", 4),
        "007": ("day", 6),
        "lab-x": ("day", 6),
    }
    assert streams["007"].geography is streams["lab-x"].geography


def test_a_variable_with_one_underscore_too_few_is_named(tmp_path):
    config = configure(tmp_path)
    load_settings(config, {"SURVEIL_PORT": "tcp://10.0.0.1:9477", "SURVEIL_HTTP_SERVICE_HOST": "x"})
    with pytest.raises(InputError, match="Did you mean SURVEIL_HTTP__TOKEN"):
        load_settings(config, {"SURVEIL_HTTP_TOKEN": "secret"})


def test_check_refuses_a_period_that_the_stored_reports_do_not_fit(tmp_path):
    (tmp_path / "c.csv").write_text("date,count\n2024-01-01,1\n")
    import_(tmp_path / "c.csv", "s", configure(tmp_path))
    check(configure(tmp_path))
    with pytest.raises(InputError, match="is stored with `period` week, not day"):
        check(configure(tmp_path, period="day"))


@pytest.mark.parametrize(
    ("service", "cause"),
    [
        ({"folder": {"path": "surveil.yaml"}}, "is a file"),
        ({"store": {"url": "sqlite:///surveil.yaml"}}, "is no surveil store"),
        ({"store": {"url": "sqlite:///."}}, "is a folder"),
    ],
)
def test_check_refuses_places_that_are_something_else(tmp_path, service, cause):
    with pytest.raises(InputError, match=cause):
        check(configure(tmp_path, service=service))


def test_the_environment_reaches_a_name_with_capitals(tmp_path):
    config = configure(tmp_path, name="HIV", service={"small_counts": {"streams": {"HIV": 5}}})
    settings = load_settings(config, {"SURVEIL_SMALL_COUNTS__STREAMS__HIV": "10"})
    assert settings.small_counts.streams == {"HIV": 10}
