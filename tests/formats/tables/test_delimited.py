"""Tests that the fast splitter of delimited text agrees with the csv module."""

import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.formats.tables.delimited import delimited_rows


@settings(max_examples=200)
@given(st.lists(st.sampled_from(["a", "b,1", ",", "\n", "\r\n", "\r", "c,2\n"])).map("".join))
def test_splitting_by_the_block_agrees_with_the_csv_module(text):
    rows = []
    for _, widths, cells in delimited_rows(io.StringIO(text, newline=""), "a.csv", ","):
        remaining = iter(cells)
        rows += [[next(remaining) for _ in range(width)] or [""] for width in widths]
    assert rows == [row or [""] for row in csv.reader(io.StringIO(text, newline=""))]
