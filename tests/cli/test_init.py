import pytest

from surveil.cli.init import init
from surveil.cli.load import import_
from surveil.config.loader import load_settings
from surveil.domain.errors import InputError
from surveil.formats.stream_files import open_stream
from tests.ingest.feeding import LOCATIONS


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def started(folder, content, **options):
    """The streams of the configuration that init writes, once each has imported the file."""
    counts, config = folder / "flu.csv", folder / "etc" / "surveil.yaml"
    counts.write_text(content)
    init(counts, config=config, **options)
    streams = load_settings(config, {}).streams
    for stream in streams:
        import_(counts, stream.name, config)
    return streams


def test_what_was_inferred_or_given_is_written_down(tmp_path, capsys):
    (tmp_path / "places.csv").write_text(LOCATIONS)
    content = "District;Week ending;Ill\n1001;13/01/2024;0\nKent;20/01/2024;4\n"
    given = ["table.columns.count=Ill", "alerts_per_year=2", "zones.size=2"]
    (stream,) = started(tmp_path, content, locations=tmp_path / "places.csv", set_=given)
    assert (stream.name, stream.period, stream.dates) == ("flu", "mmwr-week", "end")
    assert (stream.absent, stream.alerts_per_year, stream.zones.size) == ("missing", 2, 2)
    assert (stream.table.date_order, stream.table.columns) == ("dmy", {"count": "Ill"})
    assert (tmp_path / "etc" / "drop").is_dir()
    output = capsys.readouterr()
    assert "locations: ../places.csv" in output.out
    assert "lists its zeros" in output.err


def test_each_stream_and_location_of_the_file_is_kept_apart(tmp_path):
    names = ["a: #b", "no"]
    rows = [f"{s},{place},2024-W0{n},3\n" for s in names for place in ("01", "NO") for n in (1, 2)]
    streams = started(tmp_path, "stream,location,date,count\n" + "".join(rows))
    assert [stream.name for stream in streams] == names
    assert open_stream(streams[0]).geography.ids == ("01", "NO")


def test_a_line_list_makes_a_stream_of_cases(tmp_path, capsys):
    (stream,) = started(tmp_path, "case_id,date,value\na,2024-01-02,7\nb,2024-01-05,9\n")
    assert (stream.reports, stream.period) == ("cases", "day")
    assert "density-ratio]" in capsys.readouterr().out


def test_an_existing_configuration_is_replaced_only_on_request(tmp_path):
    content = "date,count\n2024-W01,1\n"
    started(tmp_path, content)
    with pytest.raises(InputError, match="--force"):
        started(tmp_path, content, stream="other")
    assert started(tmp_path, content, stream="other", force=True)[0].name == "other"


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("flu.csv", "overwrite an input"),
        ("places.csv", "overwrite an input"),
        ("known.csv", "overwrite an input"),
        (".", "is a folder"),
        ("flu.csv/surveil.yaml", "not a folder"),
    ],
)
def test_force_replaces_neither_an_input_nor_a_folder(tmp_path, config, words):
    files = {
        tmp_path / "flu.csv": "location,date,count\nKent,2024-W01,1\n",
        tmp_path / "places.csv": LOCATIONS,
        tmp_path / "known.csv": "start,end\n2024-W01,2024-W02\n",
    }
    for path, text in files.items():
        path.write_text(text)
    counts, places, _ = files
    with pytest.raises(InputError, match=words):
        init(counts, places, set_=["outbreaks=known.csv"], config=tmp_path / config, force=True)
    assert {path: path.read_text() for path in files} == files


def test_a_later_file_of_week_endings_is_read_as_such(tmp_path, capsys):
    started(tmp_path, "date,count\n2024-01-01,3\n2024-01-08,4\n")
    (later := tmp_path / "later.csv").write_text("week ending,count\n2024-01-21,5\n")
    import_(later, "flu", tmp_path / "etc" / "surveil.yaml")
    assert "each period's last day" in capsys.readouterr().err
