"""A PostgreSQL server of the system's, on loopback."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.brokers import free_port


def server_control():
    """The path of pg_ctl. Skips the test if there is none."""
    pytest.importorskip("psycopg")
    folders = map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))
    control = shutil.which("pg_ctl", path=os.pathsep.join([*folders, os.environ["PATH"]]))
    if control is None:
        pytest.skip("needs the package postgresql")
    return control


@contextmanager
def postgres():
    """Gives a function that makes an empty database and returns its URL."""
    control, psycopg = server_control(), pytest.importorskip("psycopg")
    # The server does not run as root.
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()
    server = f"postgresql://surveil@127.0.0.1:{port}"

    def database():
        name = f"db_{uuid.uuid4().hex}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    with tempfile.TemporaryDirectory(dir="/tmp") as folder:

        def pg_ctl(*arguments):
            command = [control, "--pgdata", "data", "--silent", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder)

        if user:
            shutil.chown(folder, user)
        pg_ctl("initdb", "-o", "-U surveil -A trust -E UTF8 --no-locale --no-sync")
        pg_ctl("start", "--log", "log", "-o", f"-F -h 127.0.0.1 -p {port} -k {folder}")
        try:
            yield database
        finally:
            pg_ctl("stop", "--mode", "immediate")
