"""Other programs that tests run, and waiting for them."""

import shutil
import subprocess
import sysconfig
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = Path(sysconfig.get_path("scripts"))


def program(name):
    """Its path. Skips the test if it is not installed."""
    return shutil.which(name, path=SCRIPTS) or shutil.which(name) or pytest.skip(f"needs {name}")


def passes(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()


def get(url, **parameters):
    return httpx.get(url, params=parameters, trust_env=False, timeout=30)


def eventually(look, *processes, seconds=600):
    """What ``look`` gives once that is true. Fails at once if one of the processes has ended."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert all(process.poll() is None for process in processes), "a process has ended"
        with suppress(httpx.TransportError, FileNotFoundError):
            if seen := look():
                return seen
        time.sleep(0.2)
    raise TimeoutError(f"nothing after {seconds} seconds")
