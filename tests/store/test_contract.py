"""What both kinds of store must do."""

import threading
from contextlib import closing

import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from surveil.cli import app
from surveil.cli.backup import backup
from surveil.cli.copy_store import copy_store
from surveil.domain.errors import InputError
from surveil.store.database import Store, StoreError
from surveil.store.locks import AdvisoryLocks
from surveil.store.positions import load_positions, save_positions
from surveil.store.schema import metadata
from tests.daemon.rig import CHEAP, Rig, configure, delivered, weeks
from tests.postgres import postgres

OUTBREAK = weeks("2024-01-01", [3, 4, ""] * 14 + [40])


@pytest.fixture(scope="module")
def database():
    with postgres() as database:
        yield database


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/contract.db"
    return request.getfixturevalue("database")()


def positions(store):
    with store.reading() as connection:
        return load_positions(connection)


def contents(url):
    with closing(Store(url)) as store, store.reading() as connection:
        return {
            table.name: sorted(map(repr, connection.execute(table.select())))
            for table in metadata.sorted_tables
        }


def test_a_transaction_is_all_or_nothing_and_a_reader_keeps_its_view(url):
    def fail():
        with store.writing():
            with store.writing() as inner:
                save_positions(inner, {"a": "lost"})
            raise KeyError

    with closing(Store(url)) as store, store.reading() as view:
        assert load_positions(view) == {}
        with pytest.raises(KeyError):
            fail()
        with store.writing() as connection:
            save_positions(connection, {"b": "1"})
        assert (load_positions(view), positions(store)) == ({}, {"b": "1"})


def test_writers_of_several_processes_take_turns(url):
    def count():
        with closing(Store(url)) as own:
            for _ in range(10):
                with own.writing() as connection:
                    number = int(load_positions(connection).get("n", 0))
                    save_positions(connection, {"n": str(number + 1)})

    threads = [threading.Thread(target=count) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    with closing(Store(url)) as store:
        assert positions(store) == {"n": "30"}


def test_a_newer_store_is_refused(url):
    with closing(Store(url)) as store, store.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '999'"))
    with pytest.raises(InputError, match="written by a newer surveil"):
        Store(url)


def test_a_backup_copied_into_an_empty_store_goes_on_with_the_same_alert(url, tmp_path):
    stream = CHEAP | {"calibration_years": 0.5, "retention_years": 9}
    old = configure(tmp_path / "old", **stream)
    with Rig(old, "2024-01-08") as rig:
        rig.drop("a.csv", OUTBREAK)
        rig.drop("bad.csv", "date,count\n\0,1\n")
        rig.settle()
        backup(tmp_path / "backup.db", old)
    new = configure(tmp_path / "new", service={"store": {"url": url}}, **stream)
    copy_store(tmp_path / "backup.db", new)
    backup(tmp_path / "again.db", new)
    assert contents(rig.settings.store.url) == contents(url)
    assert contents(url) == contents(f"sqlite:///{tmp_path}/again.db")
    with pytest.raises(InputError, match="is not empty"):
        copy_store(tmp_path / "backup.db", new)
    alert = delivered(old.parent)[0]["alert_id"]
    for config in (old, new):
        for command in (
            ["alerts", "list"],
            ["alerts", "show", alert],
            ["alerts", "confirm", alert],
        ):
            result = CliRunner().invoke(app, [*command, "--config", str(config)])
            assert result.exit_code == 0, result.exception
        with Rig(config, "2024-04-01") as rig:
            rig.drop("b.csv", weeks("2024-03-25", [3, 2, 3, 3] * 3))
            rig.drop("worse.csv", "date,count\nnever,1\n")
            rig.settle()
            assert rig.metric("alerts_last_year", stream="s") == 1
    assert delivered(old.parent)[1:] == delivered(new.parent)
    assert delivered(new.parent)[-1]["event"] == "resolved"


def test_a_backup_replaces_nothing_by_accident(tmp_path):
    config = configure(tmp_path)
    with pytest.raises(InputError, match="is no surveil store"):
        backup(tmp_path / "b.db", config)
    Store(f"sqlite:///{tmp_path}/surveil.db").close()
    with pytest.raises(InputError, match="is the store itself"):
        backup(tmp_path / "surveil.db", config, overwrite=True)
    with pytest.raises(InputError, match="add --overwrite"):
        backup(config, config)


def test_postgres_frees_the_work_of_a_silent_instance(database):
    with closing(Store(database())) as store:
        silent, other = AdvisoryLocks(store, 2), AdvisoryLocks(store, 600)
        assert other.take("a")
        assert not silent.take("a")
        assert silent.take("b")
        while not other.take("b"):
            threading.Event().wait(0.02)
        assert not silent.holds("b")
        other.close()


def test_postgres_ends_a_writer_that_is_paused_within_its_transaction(database):
    def pause():
        with paused.writing() as connection:
            save_positions(connection, {"a": "stale"})
            with pytest.raises(StoreError, match="is locked"), other.writing():
                pass
            with other.writing() as fresh:
                save_positions(fresh, {"a": "fresh"})

    url = database()
    with closing(Store(url)) as paused, closing(Store(url, lock_timeout=1)) as other:
        with pytest.raises(StoreError, match="is unavailable"):
            pause()
        assert positions(paused) == {"a": "fresh"}


def test_postgres_out_of_reach_is_named_without_its_password(database):
    url = sa.make_url(database()).set(database="absent", password="hunter2")
    with pytest.raises(StoreError, match=r"is unavailable .*absent") as caught:
        Store(url.render_as_string(hide_password=False))
    assert "hunter2" not in str(caught.value)
