"""What can be checked of the deployment files without running them."""

import json
import re
import tomllib

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from deploy.grafana.generate import generated
from surveil.cli.check import check
from surveil.evaluation.demo_feed import demo_locations
from surveil.telemetry.catalogue import CATALOGUE
from tests.programs import ROOT, passes, program

DEPLOY = ROOT / "deploy"
CONFIGURATIONS = [*sorted(ROOT.glob("config/*.yaml")), *sorted(DEPLOY.rglob("surveil.yaml"))]
CONFIGURATIONS.remove(DEPLOY / "grafana/provisioning/dashboards/surveil.yaml")
RULES = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"][0]["rules"]


@pytest.mark.parametrize("path", CONFIGURATIONS, ids=lambda p: f"{p.parent.name}/{p.name}")
def test_every_example_is_valid_to_surveil_and_to_the_schema(path, tmp_path, monkeypatch, capsys):
    tree = yaml.safe_load(path.read_text())
    if "sasl" in tree.get("kafka", {}):
        monkeypatch.setenv("SURVEIL_KAFKA__SASL__PASSWORD", "secret")
        monkeypatch.setenv("SURVEIL_HTTP__TOKEN", "a-token-of-some-length")
        tree["kafka"]["sasl"]["password"] = "secret"
    (tmp_path / "surveil.yaml").write_text(path.read_text())
    locations = path.parent / "locations.csv"
    if not locations.exists():
        locations = DEPLOY / "kubernetes/base/locations.csv"
    (tmp_path / "locations.csv").write_text(locations.read_text())
    check(tmp_path / "surveil.yaml")
    assert ": ok" in capsys.readouterr().out
    jsonschema.validate(tree, json.loads((ROOT / "docs/schemas/configuration.json").read_text()))


def test_the_dockerfile_passes_its_linter():
    assert json.loads(passes(program("hadolint"), "--format=json", ROOT / "Dockerfile")) == []


def test_the_image_pins_every_dependency_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pins = [Requirement(line) for line in (DEPLOY / "requirements.txt").read_text().splitlines()]
    pinned = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    for needed in map(Requirement, project["dependencies"] + extras["postgres"] + extras["dask"]):
        assert pinned[canonicalize_name(needed.name)] in needed.specifier


def test_the_compose_file_is_valid_and_publishes_on_loopback_only():
    path = DEPLOY / "compose.yaml"
    passes(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"].values()
    assert all(port.startswith("127.0.0.1:") for s in services for port in s.get("ports", ()))
    mounted = [v.partition(":")[0] for s in services for v in s.get("volumes", ()) if v[0] == "."]
    assert all((DEPLOY / source).exists() for source in mounted)
    assert (DEPLOY / "compose/locations.csv").read_text() == demo_locations()


def test_the_manifests_are_valid_and_each_is_in_a_kustomization():
    listed = []
    for path in DEPLOY.rglob("kustomization.yaml"):
        resources = (path.parent / name for name in yaml.safe_load(path.read_text())["resources"])
        listed += [resource for resource in resources if not resource.is_dir()]
    others = {"kustomization.yaml", "surveil.yaml"}
    assert set(listed) == {p for p in DEPLOY.glob("kubernetes/*/*.yaml") if p.name not in others}
    assert "ERROR" not in passes(program("kubernetes-validate"), "--strict", *listed)


def test_prometheus_and_alertmanager_accept_their_files():
    folder = DEPLOY / "prometheus"
    passes(program("promtool"), "check", "config", folder / "prometheus.yml")
    passes(program("promtool"), "test", "rules", folder / "rules.test.yml")
    passes(program("amtool"), "check-config", folder / "alertmanager.yml")


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_each_rule_has_a_test_a_runbook_entry_and_real_metrics(rule):
    name = rule["alert"]
    assert f"alertname: {name}\n" in (DEPLOY / "prometheus/rules.test.yml").read_text()
    assert f"\n## {name}\n" in (ROOT / "docs/runbook.md").read_text()
    assert rule["annotations"]["runbook"].endswith(f"#{name.lower()}")
    assert set(re.findall(r"surveil_\w+", rule["expr"])) <= {metric.name for metric in CATALOGUE}


def test_the_dashboards_are_what_their_code_generates():
    for path, text in generated().items():
        assert path.read_text() == text, "run python -m deploy.grafana.generate"
