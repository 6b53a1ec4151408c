"""Short runs of the studies that kill and pause daemons."""

import json
import subprocess
import sys
from pathlib import Path

from tests.postgres import server_control


def study(*arguments):
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE)
    result = json.loads(done.stdout)
    assert (result["same counts"], result["same events"], result["all delivered"]) == (True,) * 3
    assert result["events"] > 0
    return result


def test_a_daemon_killed_again_and_again_ends_like_an_undisturbed_one():
    result = study("studies.faults", "--kills", "14")
    assert result["days"] >= 3
    for key in ("broker restarts", "kills while storing", "kills while delivering"):
        assert result[key] > 0


def test_three_instances_on_postgres_with_one_killed_and_one_paused_end_like_one_process():
    server_control()
    result = study("studies.instances", "--days", "8")
    assert (result["partitions before"], result["partitions after"]) == ([2, 2, 2], [3, 3])
