"""Tests the reading of a large file in pieces."""

import gzip

import numpy as np
import pytest

from surveil.domain.errors import InputError
from surveil.domain.feeds import FeedRules, TableOptions
from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar
from surveil.formats.tables import delimited, read_reports, read_reports_in_pieces, reports
from tests.formats.tables.reading import TODAY, rows, write
from tests.ingest.feeding import Feed

IDS = tuple(f"{number:05}" for number in range(1, 200))
RULES = FeedRules(Calendar("week"), duplicates="sum", geography=Geography(IDS, IDS))


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(reports, "_PIECE_CELLS", 600)
    monkeypatch.setattr(delimited, "_BATCH_CHARACTERS", 500)


def in_pieces(path):
    return read_reports_in_pieces(path, RULES, TableOptions(), today=TODAY, stream="s")


def test_pieces_hold_what_the_whole_file_does(tmp_path):
    random = np.random.default_rng(1)
    places = ["00001", "1", "00002", "2.0", "00003", "00004", "Total"]
    lines = [
        f"{random.choice(['s', 's', 't'])};{random.choice(places)};2024-W0{random.integers(1, 9)};"
        f"{random.choice(['1', '2', '1.000'])};{random.integers(30)}\n"
        for _ in range(1500)
    ]
    lines += ["t;00005;2024-W01;1;1\n"] * 300 + ["s;00006;2024-W01;;1\n"]
    text = "A title\n\nstream;location;date;count;age\n" + "".join(lines) + "Source: made up\n"
    path = write(tmp_path, gzip.compress(text.encode()))
    pieces = list(in_pieces(path))
    whole = read_reports(path, RULES, today=TODAY, stream="s")
    assert len(pieces) > 2
    assert sorted(row for piece in pieces for row in rows(piece)) == rows(whole)


def table(weeks):
    cells = ((place, week) for week in range(1, weeks + 1) for place in IDS)
    return "location,date,count\n" + "".join(f"{p},2023-W{week:02},1\n" for p, week in cells)


def test_a_conflict_between_far_rows_is_named_and_nothing_is_imported(tmp_path):
    feed = Feed(tmp_path)
    feed.table("location,date,count\n00001,2022-W01,1\n", "import")
    with pytest.raises(InputError, match=r"line 997: .* 2 here, and 1 on line 3"):
        feed.table(table(5) + "00002,2023-W01,2\n", "import")
    assert len(feed.versions()) == 1
    for _ in range(2):
        feed.table(table(5), "import")
    assert len(feed.versions()) == 996


def test_the_pieces_of_a_larger_file_are_no_larger(tmp_path):
    sizes = [len(piece.reports) for piece in in_pieces(write(tmp_path, table(10)))]
    assert sum(sizes) == 10 * len(IDS)
    assert max(sizes) < 300
