"""Tests the writing of CSV files and Excel workbooks."""

import csv
import math
from datetime import date

import pytest
from openpyxl import load_workbook

from surveil.domain.errors import InputError
from surveil.formats.sheets import Sheet, write_sheets

TEXTS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "01001", "Köln", "#N/A", 'a;"b"\n=2']
SHEETS = {
    "first": Sheet(
        ["text", "n", "day", "p"], [[text, -2, date(2026, 3, 2), math.nan] for text in TEXTS]
    ),
    "second": Sheet(["text"], [["bell\a"]]),
}


def test_a_workbook_keeps_text_as_text(tmp_path):
    write_sheets(tmp_path / "a.xlsx", SHEETS)
    book = load_workbook(tmp_path / "a.xlsx")
    assert [(c.value, c.data_type) for c in book["first"]["A"][1:]] == [(t, "s") for t in TEXTS]
    assert (book["first"]["B2"].value, book["first"]["D2"].value) == (-2, None)
    assert book["first"]["C2"].value.date() == date(2026, 3, 2)
    assert book["second"]["A2"].value == "bell\ufffd"


def test_csv_disarms_formulas_and_nothing_else(tmp_path):
    write_sheets(tmp_path / "a.csv", SHEETS)
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert [row[0] for row in rows] == ["'" + text for text in TEXTS[:5]] + TEXTS[5:]
    assert rows[0][1:] == ["-2", "2026-03-02", ""]


@pytest.mark.parametrize(("name", "cause"), [("a.xls", "End it in"), ("no/a.csv", "no folder")])
def test_a_file_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_sheets(tmp_path / name, SHEETS)
