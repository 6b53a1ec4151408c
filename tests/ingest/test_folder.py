"""Tests which files the drop folder reads, and in which order."""

from surveil.config.service import FolderSettings
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES
from surveil.ingest import folder
from tests.daemon.rig import instant


def test_a_file_that_breaks_its_reader_is_rejected_and_holds_up_no_other(tmp_path, monkeypatch):
    def read(path, *arguments, **options):
        if path.name == "s.1.csv":
            raise KeyError("A-17")
        return real(path, *arguments, **options)

    real, streams = (
        folder.read_reports,
        {"s": Stream(StreamSettings(name="s", period="week"), SINGLE_SERIES)},
    )
    monkeypatch.setattr(folder, "read_reports", read)
    source = folder.FolderSource(FolderSettings(path=tmp_path, settle=0), streams)
    for number in (1, 2):
        (tmp_path / f"s.{number}.csv").write_text("date,count\n2024-01-01,3\n")
    first = source.poll({}, instant("2024-02-01"))
    assert "KeyError" in first.rejects[0].cause
    assert "A-17" not in first.rejects[0].cause
    assert source.poll(first.positions, instant("2024-02-01")).deliveries[0].reports.count == [3]


def test_linked_subfolders_are_read_once_even_in_a_loop(tmp_path):
    (drop := tmp_path / "drop").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "a.csv").touch()
    (drop / "s").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "back").symlink_to(drop)
    source = folder.FolderSource(FolderSettings(path=drop), {})
    assert [name for name, _, _ in source.files()] == ["s/a.csv"]


def test_a_rejected_file_is_read_again_only_if_it_has_become_readable(tmp_path, monkeypatch):
    source = folder.FolderSource(FolderSettings(path=tmp_path, settle=0), {})
    (path := tmp_path / "s.csv").touch()
    with monkeypatch.context() as forbidding:
        forbidding.setattr(folder.os, "access", lambda *_: False)
        positions = source.poll({}, 0).positions
        assert not source.poll(positions, 0).rejects
    again = source.poll(positions, 0)
    assert again.rejects
    path.chmod(0o640)
    assert not source.poll(again.positions, 0).rejects


def test_only_a_file_that_was_there_at_the_start_goes_by_its_own_time(tmp_path):
    streams = {"s": Stream(StreamSettings(name="s", period="week"), SINGLE_SERIES)}
    source, now = (
        folder.FolderSource(FolderSettings(path=tmp_path, settle=0), streams),
        2**60 // 100,
    )
    times, positions = [], {}
    for count in (1, 2):
        (tmp_path / f"s.{count}.csv").write_text(f"date,count\n2024-01-01,{count}\n")
        batch = source.poll(positions, now)
        positions |= batch.positions
        times.append(batch.deliveries[0].dropped_at)
    assert times == [(tmp_path / "s.1.csv").stat().st_ctime_ns // 1000, now]


def test_a_file_that_could_not_be_stored_is_not_overtaken(tmp_path):
    source = folder.FolderSource(FolderSettings(path=tmp_path, settle=0), {})
    for name in "ab":
        (tmp_path / name).touch()
    first = source.poll({}, 0).positions
    assert source.poll({}, 0).positions == first
    assert [*first, *source.poll(first, 0).positions] == ["file:a", "file:b"]
