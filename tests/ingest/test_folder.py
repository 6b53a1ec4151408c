from surveil.config.service import FolderSettings
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES
from surveil.ingest import folder
from tests.service.rig import instant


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


def test_a_rejected_file_is_read_again_once_its_permissions_change(tmp_path):
    source = folder.FolderSource(FolderSettings(path=tmp_path, settle=0), {})
    (path := tmp_path / "s.csv").touch()
    positions, before = source.poll({}, 0).positions, path.stat().st_ctime_ns
    assert not source.poll(positions, 0).rejects
    while path.stat().st_ctime_ns == before:
        path.chmod(0o640)
    assert source.poll(positions, 0).rejects
