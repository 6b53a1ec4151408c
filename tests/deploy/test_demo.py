"""The demo, as its users see it: on the terminal, on its pages, and through Prometheus."""

import json
import subprocess
import sys
from datetime import date, timedelta

import pytest

from tests.brokers import free_port
from tests.programs import ROOT, eventually, get, passes, program, running

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo():
    """Its address, and the lines that it printed on the fast clock."""
    address = f"127.0.0.1:{free_port()}"
    command = (sys.executable, "-m", "surveil", "demo", "--serve", "--listen", address)
    with running(*command, stdout=subprocess.PIPE) as process:
        lines = []
        for line in process.stdout:
            if line.startswith("Up to date"):
                break
            lines.append(line)
        yield address, lines
    assert process.returncode == 0


def test_each_planted_outbreak_is_one_alert_and_those_that_ended_are_resolved(demo):
    planted = [line.replace(",", "").rstrip(".\n").split() for line in demo[1] if "Planted" in line]
    events = [line.replace(",", "").split() for line in demo[1] if line[0].isdigit()]
    # What follows the Monday after the last planted day differs with the day of the week.
    monday = str(date.fromisoformat(planted[-1][-1]) + timedelta(1))
    events, endings = [event for event in events if event[0] <= monday], []
    for _, stream, _, *places, first, _, last in planted:
        ids = {e[2] for e in events if stream in e and first < e[0] and set(e) & set(places)}
        assert len(ids) == 1, (stream, first, last)
        story = [event[1] for event in events if event[2] in ids]
        assert story[0] == "opened"
        endings.append(story[-1])
    assert [ending == "resolved" for ending in endings[::2]] == [True, True]


def test_the_pages_show_the_alerts(demo):
    address, lines = demo
    opened = next(line.split()[2] for line in reversed(lines) if " opened " in line)
    assert "salmonella" in get(f"http://{address}/").text
    assert get(f"http://{address}/alerts/{opened}").status_code == 200


def test_promtool_passes_the_metrics(demo):
    passes(program("promtool"), "check", "metrics", input=get(f"http://{demo[0]}/metrics").text)


def test_every_panel_s_query_returns_data(demo, tmp_path):
    job = {"job_name": "surveil", "static_configs": [{"targets": [demo[0]]}]}
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"
    options = ("--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error")

    def result(expression, **when):
        expression = expression.replace("$stream", ".+").replace("$__rate_interval", "1m")
        answer = get(f"http://{address}/api/v1/query", query=expression, **when)
        return answer.json()["data"]["result"] if answer.status_code == 200 else []

    command = (program("prometheus"), *options, f"--web.listen-address={address}")
    with running(*command, cwd=tmp_path) as prometheus:
        # A scrape that takes over a second fails, and hides every series until the next one.
        latest = "timestamp(surveil_build_info) and count_over_time(surveil_build_info[1m]) > 2"
        scraped = eventually(lambda: result(latest), prometheus)[0]["value"][1]
        boards = [json.loads(p.read_text()) for p in ROOT.glob("deploy/grafana/dashboards/*.json")]
        queries = [t["expr"] for b in boards for p in b["panels"] for t in p.get("targets", ())]
        assert len(queries) > 30
        assert [query for query in queries if not result(query, time=scraped)] == []
