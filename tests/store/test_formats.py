"""A store written by any release opens in this one.

Each format has a dump, formats/N.sql, which never changes. ``python -m tests.store.test_formats``
writes the newest format's.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect
from typer.testing import CliRunner

from surveil.alerts.alert import Alert
from surveil.cli import app
from surveil.domain.errors import InputError
from surveil.domain.reports import count_part, part_key
from surveil.ingest.offset_checkpoints import OffsetCheckpoint
from surveil.store import feedback
from surveil.store.copies import declared_tables
from surveil.store.database import Store
from surveil.store.positions import load_positions, save_positions
from surveil.store.reports import load_versions
from surveil.store.schema import metadata
from tests.daemon.rig import Rig, configure, delivered, instant, query, weeks

DUMPS = Path(__file__).parent / "formats"
COUNTS = [3, 4, 2, 5] * 7 + [40]
CASES = "case_id,date,category,value\n" + "".join(
    f"c{n},2024-07-0{n},mild,{n}\n" for n in (1, 2, 3)
)
STREAMS = [
    {"name": "s", "period": "week", "detectors": "negbin-lr", "replicates": 19, "p_value": 0.06},
    {
        "name": "list",
        "period": "day",
        "detectors": "ears",
        "calibration_years": 0,
        "stale_after": 3,
    },
]
RECORD = SimpleNamespace(offset=41, timestamp=1_720_000_000_000, key=b"s", value=b"{}")


def daemon(folder, now):
    """The sink called late fails until there is a folder for its file."""
    sinks = [
        {"type": "jsonl", "path": "alerts.jsonl"},
        {"type": "jsonl", "name": "late", "path": "late/out"},
    ]
    service = {"streams": STREAMS, "sinks": sinks, "small_counts": {"streams": {"list": 5}}}
    return Rig(configure(folder, service=service), now)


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
    ((alert_id,),) = query(tmp_path, "select id from alerts where review = 'confirmed'")
    (tmp_path / "drop").mkdir()
    (tmp_path / "late").mkdir()
    # This file was read before, and must not undo the correction of its first count.
    (tmp_path / "drop/s.csv").write_text(weeks("2024-07-15", COUNTS))
    (tmp_path / "drop/s_2024-09.csv").write_text(weeks("2024-09-23", later := [3, 4] * 5))
    with daemon(tmp_path, "2024-09-30") as rig, rig.store.reading() as connection:
        cases = rig.streams["list"].timeline(load_versions(connection, "list"))
        (mute,) = feedback.active_mutes(connection, rig.now)
        assert OffsetCheckpoint.parse(
            load_positions(connection)["kafka:t:0"]
        ) == OffsetCheckpoint.after(RECORD)
        rig.settle()
    stored = query(tmp_path, "select count from reports where stream_id = 1")
    assert [count for (count,) in stored] == [*COUNTS, 1, *later]
    listed = cases.snapshot(rig.streams["list"].due_period(rig.now), rig.now).cases
    assert (listed.categories, listed.measures["value"].tolist()) == (("mild",), [1, 2, 3])
    assert (mute.stream, mute.note) == ("list", "moving house")
    owed = [json.loads(line) for line in (tmp_path / "late/out").read_text().splitlines()]
    story = [event["event_id"] for event in owed if event["alert_id"] == alert_id]
    assert story == [f"{alert_id}-1", f"{alert_id}-2-resolved"]
    assert query(tmp_path, "select count(*) from alerts") == [(2,)]
    assert "samples taken" in alerts(tmp_path / "surveil.yaml", "show", alert_id)


@pytest.mark.parametrize("dump", sorted(DUMPS.glob("*.sql")), ids=lambda path: path.stem)
def test_a_released_alert_keeps_its_values_under_their_stored_keys(dump):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(dump.read_text())
        states = [json.loads(state) for (state,) in connection.execute("select state from alerts")]
    for state in states:
        stored = Alert.restored(state).stored()
        assert state.keys() - stored.keys() <= {"local_excess", "whole"}
        assert all(
            stored[key] == state[key] for key in ("told", "seen", "heard", "counted", "peak")
        )


def test_an_alert_that_a_later_release_has_added_to_still_goes_on():
    assert Alert.restored({"id": "a", "stream": "s", "opened": 1, "later": 2}) == Alert("a", "s", 1)


def test_a_store_of_a_later_release_is_refused(tmp_path):
    Store(url := f"sqlite:///{tmp_path}/s.db").close()
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection, connection:
        connection.execute("update alembic_version set version_num = 'later'")
    with pytest.raises(InputError, match="newer surveil"):
        Store(url)


def test_the_keys_of_cases_strata_and_alerts_never_change():
    assert Alert.opening("s", 100, [["A"], "2024-01-01"]).id == "28649eb891bc95f6"
    assert (part_key("A-17"), count_part([" Female", "5-14"], 10**15)) == (
        8369838868043500218,
        1026560488471705623,
    )


def write_dump(folder):
    with daemon(folder, "2024-07-22") as rig:
        rig.drop("s.csv", weeks("2024-07-15", COUNTS))
        rig.drop("list.csv", CASES)
        rig.drop("s_2024-bad.csv", "date,count\n2024-01-01,six\n")
        rig.until(lambda: query(folder, "select count(*) from events") == [(2,)])
        rig.drop("s_2024-01.csv", weeks("2024-01-01", [1]))
        rig.until(lambda: query(folder, "select count(*) from positions") == [(4,)])
        rig.until(lambda: query(folder, "select distinct sink from outbox") == [("late",)])
        (alert_id,) = (each["alert_id"] for each in delivered(folder) if each["kind"] == "cluster")
        with rig.store.writing() as connection:
            feedback.confirm(connection, alert_id, rig.now, "samples taken", "duty")
            until = instant("2025-01-01")
            feedback.mute(connection, rig.streams["list"], None, rig.now, until, "moving house")
            save_positions(connection, {"kafka:t:0": str(OffsetCheckpoint.after(RECORD))})
    ((revision,),) = query(folder, "select version_num from alembic_version")
    with closing(sqlite3.connect(folder / "surveil.db")) as connection:
        (DUMPS / f"{revision}.sql").write_text(
            "\n".join(connection.iterdump()).replace(str(folder), "") + "\n"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_dump(Path(scratch))
