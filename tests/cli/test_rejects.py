import json

import pytest

from surveil.cli.rejects import list_, resend
from surveil.domain.errors import InputError
from tests.ingest.feeding import Feed

WEEK = {"date": "2024-W01"}


def waiting(feed, capsys, **options):
    capsys.readouterr()
    list_(feed.config, as_json=True, **options)
    return json.loads(capsys.readouterr().out)["rejects"]


def test_rejects_are_taken_once_their_cause_is_mended_and_outrank_nothing_newer(tmp_path, capsys):
    feed = Feed(tmp_path, "location\nA\n")
    feed.messages(*(WEEK | {"location": place, "count": 1} for place in "BC"), b"{")
    feed.table("location,date,count\nD,2024-W01,4\nB,2024-W01,5\n")
    assert [each["stream"] for each in waiting(feed, capsys)] == ["s", "s", None, "s"]
    feed.configure("location\nA\nB\nC\nD\n")
    feed.table("location,date,count\nC,2024-W01,2\nD,2024-W01,6\n", "import")
    for _ in range(2):
        resend(feed.config)
        assert feed.counts("2024-W01") == [[0], [5], [2], [6]]
    assert "Accepted 3 of 4.\nStill refused (1): the message is not JSON" in capsys.readouterr().out
    assert [each["id"] for each in waiting(feed, capsys)] == [3]


def test_rejects_can_be_chosen(tmp_path, capsys):
    feed = Feed(tmp_path, "location\nA\n")
    feed.messages(*(WEEK | {"location": place, "count": 1} for place in ("B", "C", "100%")))
    assert [each["id"] for each in waiting(feed, capsys, cause="%")] == [3]
    feed.configure("location\nA\nB\nC\n")
    resend(feed.config, [2])
    assert feed.counts("2024-W01") == [[0], [0], [1]]
    with pytest.raises(InputError, match="no reject 2 is waiting"):
        resend(feed.config, [2])


def test_a_message_is_shown_only_on_request_and_as_plain_text(tmp_path, capsys):
    feed = Feed(tmp_path)
    feed.messages({"case_id": "secret"}, b"\x1b[2J\xff")
    list_(feed.config)
    assert "secret" not in capsys.readouterr().out
    list_(feed.config, messages=True)
    shown = capsys.readouterr().out
    assert "secret" in shown
    assert r"\x1b[2J\xff" in shown


def test_a_file_that_is_mended_no_longer_waits(tmp_path, capsys):
    feed = Feed(tmp_path)
    for count, rejects in (("six", 1), ("seven", 1), ("8", 0)):
        feed.table(f"date,count\n2024-W01,{count}\n")
        assert len(waiting(feed, capsys)) == rejects
