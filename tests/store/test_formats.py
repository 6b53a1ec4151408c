"""A store written by any release opens in this one.

Each format has a dump, formats/N.sql, which never changes. ``python -m tests.store.test_formats``
writes the newest format's.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect
from typer.testing import CliRunner

from surveil.cli import app
from surveil.config.loader import load_settings
from surveil.domain.errors import InputError
from surveil.domain.reports import count_part, part_key
from surveil.service.daemon import Daemon
from surveil.store.copies import declared_tables
from surveil.store.database import Store
from surveil.store.schema import metadata
from tests.service.rig import PATIENCE, configure, delivered, instant, query, weeks

DUMPS = Path(__file__).parent / "formats"
COUNTS = [3, 4, 2, 5] * 7 + [40]
STREAM = {"detectors": "negbin-lr", "replicates": 19, "p_value": 0.06}


def run(folder, now):
    config = configure(folder, **STREAM)
    with closing(Daemon(load_settings(config, {}), lambda: instant(now))) as daemon:
        daemon.settle(PATIENCE)
    return config


def alerts(config, *arguments):
    result = CliRunner().invoke(app, ["alerts", *arguments, "--config", str(config)])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_migrations_give_the_declared_tables_and_the_newest_has_a_dump(tmp_path):
    declared = {table.name for table in declared_tables()}
    with closing(Store(f"sqlite:///{tmp_path}/s.db")) as store, store.reading() as connection:
        context = MigrationContext.configure(connection)
        assert set(inspect(connection).get_table_names()) == {*declared, "alembic_version"}
        assert compare_metadata(context, metadata) == []
        assert (DUMPS / f"{context.get_current_revision()}.sql").exists()


@pytest.mark.parametrize("dump", sorted(DUMPS.glob("*.sql")), ids=lambda path: path.stem)
def test_a_released_store_opens_whole_and_its_alert_goes_on(dump, tmp_path):
    with closing(sqlite3.connect(tmp_path / "surveil.db")) as connection:
        connection.executescript(dump.read_text())
    ((alert_id,),) = query(tmp_path, "select id from alerts")
    (tmp_path / "drop").mkdir()
    (tmp_path / "drop/later.csv").write_text(weeks("2024-09-23", later := [3, 4] * 5))
    config = run(tmp_path, "2024-09-30")
    assert [count for (count,) in query(tmp_path, "select count from reports")] == COUNTS + later
    story = [event for event in delivered(tmp_path) if event["alert_id"] == alert_id]
    assert (story[0]["event_id"], story[-1]["event"]) == (f"{alert_id}-2-resolved", "resolved")
    assert "samples taken" in json.dumps(json.loads(alerts(config, "show", alert_id, "--json")))


def test_a_store_of_a_later_release_is_refused(tmp_path):
    Store(url := f"sqlite:///{tmp_path}/s.db").close()
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection, connection:
        connection.execute("update alembic_version set version_num = 'later'")
    with pytest.raises(InputError, match="newer surveil"):
        Store(url)


def test_the_stored_keys_of_cases_and_strata_never_change():
    assert (part_key("A-17"), count_part([" Female", "5-14"], 10**15)) == (
        8369838868043500218,
        1026560488471705623,
    )


def write_dump(folder):
    (folder / "drop").mkdir()
    (folder / "drop/s.csv").write_text(weeks("2024-07-15", COUNTS))
    (folder / "drop/bad.csv").write_text("date,count\n2024-01-01,six\n")
    config = run(folder, "2024-07-22")
    alerts(
        config, "ack", delivered(folder)[0]["alert_id"], "--note", "samples taken", "--by", "duty"
    )
    ((revision,),) = query(folder, "select version_num from alembic_version")
    with closing(sqlite3.connect(folder / "surveil.db")) as connection:
        (DUMPS / f"{revision}.sql").write_text("\n".join(connection.iterdump()) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_dump(Path(scratch))
