"""Tests the JSON logs."""

import json
import subprocess
import sys

SCRIPT = """
import logging
from surveil.telemetry.logs import log_as_json
log_as_json("info")
for name in ("kafka.conn", "surveil.service") * 3:
    logging.getLogger(name).error("down")
"""


def test_a_librarys_repeated_line_is_logged_once_and_ours_each_time():
    logged = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stderr
    names = [json.loads(line)["logger"] for line in logged.splitlines()]
    assert names == ["kafka.conn", *["surveil.service"] * 3]
