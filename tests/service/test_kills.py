import json
import subprocess
import sys
from pathlib import Path


def test_a_daemon_killed_again_and_again_ends_like_an_undisturbed_one():
    command = [sys.executable, "-m", "studies.faults", "--kills", "14"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE)
    result = json.loads(done.stdout)
    assert (result["same counts"], result["same events"], result["all delivered"]) == (True,) * 3
    assert result["days"] >= 3
    for key in ("events", "broker restarts", "kills while storing", "kills while delivering"):
        assert result[key] > 0
