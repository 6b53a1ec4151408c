"""As a command, this writes the tables of docs/metrics.md."""

import math
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client import generate_latest

from surveil.telemetry.catalogue import CATALOGUE, LABEL_VALUES
from tests.daemon.rig import CHEAP, Rig, configure, delivered, weeks

PAGE = Path(__file__).parents[2] / "docs" / "metrics.md"
FIRST_TABLE = "## From the store\n"
LOCATIONS = 'location,name,lat,lon\na,"East ""end""",-17,179\nb,West,-19,-179\n'
LOCATIONS += "".join(f"{place},{place},40,{n}\n" for n, place in enumerate("cdef"))


def tables():
    def row(metric):
        labels = [
            f"`{label}`" + (f" ({', '.join(LABEL_VALUES[label])})" if label in LABEL_VALUES else "")
            for label in metric.labels
        ]
        return f"| `{metric.name}` | {metric.kind} | {', '.join(labels)} | {metric.text} |\n"

    head = "\n| metric | type | labels | meaning |\n|---|---|---|---|\n"
    stored, own = ("".join(row(m) for m in CATALOGUE if m.stored == s) for s in (True, False))
    return f"{FIRST_TABLE}{head}{stored}\n## From the instance\n{head}{own}"


def during_an_outbreak(folder, **service):
    class Dead:
        def send(self, messages):
            raise ConnectionError("down")

    (folder / "locations.csv").write_text(LOCATIONS)
    rows = [
        f"{location},{row}\n"
        for location, last in zip("abcdef", (43, 43, 3, 3, 3, 3), strict=True)
        for row in weeks("2024-01-01", [3, 4, 2] * 14 + [last]).splitlines()[1:]
    ]
    config = configure(folder, service=service, locations="locations.csv", **CHEAP)
    with Rig(config, "2024-01-09T00:00Z", {"dead": Dead()}) as rig:
        rig.drop("s.csv", "location,date,count\n" + "".join(rows))
        rig.until(lambda: delivered(folder) and rig.metric("sink_failures_total", sink="dead"))
        samples = [sample for family in rig.metrics.registry.collect() for sample in family.samples]
        return samples, generate_latest(rig.metrics.registry)


@pytest.fixture(scope="module")
def outbreak(tmp_path_factory):
    return during_an_outbreak(tmp_path_factory.mktemp("metrics"))


def test_the_page_lists_the_catalogue():
    assert PAGE.read_text().endswith(tables()), "run python -m tests.telemetry.test_metrics"


def test_every_metric_has_a_sample_with_its_labels(outbreak):
    labels = {sample.name.removesuffix("_count"): set(sample.labels) for sample in outbreak[0]}
    assert {m.name: labels.get(m.name) for m in CATALOGUE} == {
        m.name: set(m.labels) for m in CATALOGUE
    }


def test_the_values_tell_of_the_outbreak(outbreak):
    value = {(s.name.removeprefix("surveil_"), *s.labels.values()): s.value for s in outbreak[0]}
    assert value["observed_cases", "s"] == 98
    assert value["expected_cases", "s"] == pytest.approx(18, abs=1)
    assert value["outbreak_probability", "s", "latent-temporal"] > 0.99
    threshold = value["recurrence_threshold_seconds", "s"]
    assert value["best_recurrence_seconds", "s", "negbin-lr"] > threshold == 365.25 / 4 * 86_400
    assert (value["alerts_last_year", "s"], value["alert_budget", "s"]) == (1, 4)
    assert (value["open_alerts", "s", "cluster"], value["open_alerts", "s", "data_quality"]) == (
        1,
        0,
    )
    assert (value["data_age_seconds", "s"], value["outbox_depth", "dead"]) == (86_400, 1)
    (alert,) = [sample.labels for sample in outbreak[0] if "place" in sample.labels]
    assert (alert["place"], alert["latitude"]) == ('East "end" +1', "-18.000")
    assert abs(float(alert["longitude"])) == 180


def test_the_small_count_rule_holds_for_the_metrics(tmp_path):
    samples, _ = during_an_outbreak(tmp_path, small_counts={"below": 40})
    value = {sample.name.removeprefix("surveil_"): sample.value for sample in samples}
    assert value["observed_cases"] == 80
    assert not value.keys() & {"expected_cases", "best_score", "outbreak_probability"}
    assert math.isnan(value["alert_recurrence_seconds"])


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs the package prometheus")
def test_promtool_passes_the_metrics(outbreak):
    done = subprocess.run(["promtool", "check", "metrics"], input=outbreak[1], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(FIRST_TABLE)[0] + tables())
