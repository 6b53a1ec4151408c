"""The Dockerfile's install and start steps, and the Compose stack's services, without Docker."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig

import pytest
import yaml

from tests.brokers import broker, free_port
from tests.programs import ROOT, eventually, get, passes, program, running

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def as_a_user():
    """What to put before a command. Root gives up its name and its powers in a user namespace."""
    if os.geteuid():
        return []
    user, group = instruction("USER")[0].split(":")
    prefix = [program("unshare"), "--user", f"--map-user={user}", f"--map-group={group}"]
    if subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs a user who is not root, or user namespaces")
    return prefix


def install(root):
    """The build stage. The tests' packages stand in for the pinned ones, to need no network."""
    build, home = root / "build", root / "opt/surveil"
    for line in instruction("COPY")[:-1]:
        *sources, target = line.split()
        for source in sources:
            assert f"!{source}\n" in (ROOT / ".dockerignore").read_text()
            destination = build / (source if target == "./" else target)
            destination.parent.mkdir(parents=True, exist_ok=True)
            if (ROOT / source).is_dir():
                shutil.copytree(ROOT / source, destination, ignore=shutil.ignore_patterns("__py*"))
            else:
                shutil.copy(ROOT / source, destination)
    passes(sys.executable, "-m", "venv", "--without-pip", home)
    site = next(home.glob("lib/*/site-packages"))
    (site / "dependencies.pth").write_text(sysconfig.get_path("platlib"))
    _, *arguments = shlex.split(instruction("RUN")[1])
    offline = ("--no-index", "--no-build-isolation", "--ignore-installed")
    passes(
        home / "bin/python", "-m", "pip", *arguments, *offline, cwd=build, env={"HOME": str(root)}
    )
    shutil.rmtree(build)


def test_the_image_s_steps_run_the_compose_stack_on_a_read_only_install(tmp_path):
    prefix, port, manager = as_a_user(), free_port(), f"127.0.0.1:{free_port()}"
    alertmanager = program("prometheus-alertmanager")
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]

    def moved(text):
        return re.sub(r"/(opt|etc|data)\b", rf"{tmp_path}/\1", text)

    install(tmp_path)
    shutil.copytree(ROOT / "deploy/compose", tmp_path / "etc/surveil")
    (data := tmp_path / "data").mkdir()
    passes("chmod", "-R", "a-w", tmp_path / "opt", tmp_path / "etc")
    environment = dict(pair.split("=") for pair in moved(instruction("ENV")[0]).split())
    environment["PATH"] = environment["PATH"].replace("$PATH", os.environ["PATH"])
    entry = [*prefix, *json.loads(instruction("ENTRYPOINT")[0])]
    start = [*entry, *json.loads(moved(instruction("CMD")[-1]))]
    health = [*prefix, *json.loads(instruction("HEALTHCHECK")[0].partition("CMD")[2])]
    own = {"cwd": data, "env": environment}

    def fired():
        labels = (each["labels"] for each in get(f"http://{manager}/api/v2/alerts").json())
        return {each["stream"] for each in labels if each["kind"] == "cluster"}

    def saw_the_whole_feed(stream):
        """Each stream's reports come in order, and a scan of fewer may need fewer kernels."""
        scans = get(f"http://127.0.0.1:{port}/api/v1/streams/{stream}/scans").json()["items"]
        return any(scan["observed"] for scan in scans)

    def scanned():
        metrics = get(f"http://127.0.0.1:{port}/metrics").text
        return re.search(r'last_scan_duration_seconds\{stream="salmonella"\} [\d.]*[1-9]', metrics)

    def kernels():
        return {path: path.stat().st_mtime_ns for path in data.glob("kernels/**/*.nbc")}

    managing = (
        f"--config.file={ROOT}/deploy/prometheus/alertmanager.yml",
        f"--storage.path={tmp_path}/alertmanager",
        f"--web.listen-address={manager}",
        "--cluster.listen-address=",
    )
    with broker("tansu") as kafka, running(alertmanager, *managing):
        environment |= {
            "SURVEIL_HTTP__LISTEN": f"127.0.0.1:{port}",
            "SURVEIL_KAFKA__BOOTSTRAP_SERVERS": kafka,
            "SURVEIL_STORE__URL": f"sqlite:///{data}/surveil.db",
            "SURVEIL_SINKS__0__URL": f"http://{manager}",
            "SURVEIL_STREAMS__0__CALIBRATION_YEARS": "0",
            "SURVEIL_STREAMS__0__SCHEDULE": "every 2s",
            "SURVEIL_STREAMS__1__SCHEDULE": "every 2s",
        }
        assert subprocess.run(health, capture_output=True, **own).returncode == 1
        with running(*entry, *map(moved, services["feed"]["command"]), **own) as feed:
            with running(*start, **own) as daemon:
                eventually(lambda: "salmonella" in fired(), daemon, feed)
                eventually(lambda: all(map(saw_the_whole_feed, ("fever", "salmonella"))), daemon)
                passes(*health, **own)
            assert daemon.returncode == 0
        compiled = kernels()
        environment["SURVEIL_STREAMS__1__MIN_CASES"] = "3"
        with running(*start, **own) as daemon:
            eventually(scanned, daemon)
    assert compiled
    assert kernels() == compiled
    passes("chmod", "-R", "u+w", tmp_path)
