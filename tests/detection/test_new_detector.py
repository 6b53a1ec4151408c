"""A detector is added as the architecture page says, to a copy of the package."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemon.rig import PATIENCE, configure, delivered, weeks

ROOT = Path(__file__).parents[2]
DAEMON = """
from pathlib import Path
from tests.daemon.rig import Rig
with Rig(Path("service/surveil.yaml").resolve(), "2024-06-10T08:00:00Z") as rig:
    rig.drop("counts.csv", Path("counts.csv").read_text())
    rig.settle()
"""


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The packages that do not change are links, so that their compiled kernels are reused."""
    folder = tmp_path_factory.mktemp("copy")
    package = folder / "surveil"
    package.mkdir()
    (folder / "tests").symlink_to(ROOT / "tests")
    for each in (ROOT / "surveil").iterdir():
        if each.name in ("config", "detection"):
            shutil.copytree(each, package / each.name)
        elif each.name != "__pycache__":
            (package / each.name).symlink_to(each)
    page = (ROOT / "docs/architecture.md").read_text()
    detector, entry = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (package / "detection/detectors/fixed_limit.py").write_text(detector)
    with (package / "config/detectors.py").open("a") as table:
        table.write(entry)
    (folder / "counts.csv").write_text(weeks("2024-06-03", [10] * 11 + [60]))
    return folder


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


def surveil(folder, command, *arguments):
    return python(
        folder, "-m", "surveil", command, "counts.csv", "--detector", "fixed-limit", *arguments
    )


@pytest.mark.parametrize(("limit", "found"), [(50, [60]), (70, [])])
def test_scan_runs_it_with_its_own_settings(copy, limit, found):
    done = surveil(copy, "scan", "--json", "--set", f"fixed_limit.cases={limit}")
    [result] = json.loads(done.stdout)["results"]
    assert (result["detector"], result["status"]) == ("fixed-limit", "ok")
    assert [each["observed"] for each in result["clusters"] if each["alert"]] == found


def test_its_settings_are_checked(copy):
    done = surveil(copy, "scan", "--set", "fixed_limit.case=5")
    assert "fixed_limit.case: unknown key. Did you mean cases?" in done.stderr


def test_a_backtest_tells_its_alerts(copy):
    done = surveil(copy, "backtest", "--set", "fixed_limit.cases=50", "--json")
    assert done.returncode == 0, done.stderr
    [event] = json.loads(done.stdout)["events"]
    assert (event["detectors"], event["observed"]) == (["fixed-limit"], 60)


def test_the_daemon_delivers_its_alerts(copy):
    configure(copy / "service", detectors=["fixed-limit"], fixed_limit={"cases": 50})
    done = python(copy, "-c", DAEMON)
    assert done.returncode == 0, done.stderr
    [event] = delivered(copy / "service")
    assert (event["event"], event["detectors"]) == ("opened", ["fixed-limit"])
