"""Tests file formats, encodings, size limits and damaged files."""

import gzip
import io
import json
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from surveil.domain.errors import InputError
from surveil.domain.feeds import FeedRules
from surveil.domain.periods import Calendar
from surveil.formats import tables
from surveil.formats.tables import grids, limits
from tests.formats.tables.reading import GEOGRAPHY, TODAY, noticed, read, rows, write

HEADER = ("location", "date", "count")
ROWS = [
    ("01001", "2026-03-09", 3),
    ("01001", "2026-03-16", 1234),
    ("Köln", "2026-03-09", 0),
    ("Köln", "2026-03-16", 7),
]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
TYPED = [
    HEADER,
    *((int(at) if at.isdigit() else at, date.fromisoformat(day), n) for at, day, n in ROWS),
]


def workbook(**sheets):
    book = Workbook(write_only=True)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "semicolons and thousands": CLEAN.replace(",", ";").replace("1234", "1.234"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted thousands": CLEAN.replace("1234", '"1,234"'),
    "other headers": CLEAN.replace("location,date,count", "FIPS,Week Starting,Cases"),
    "title, blanks and notes": f"Cases, by district\n\n{CLEAN},,\nTotal,,1244\nSource: a lab\n",
    "header again": CLEAN + CLEAN,
    "spreadsheet ids": CLEAN.replace("01001", "1001.0"),
    "day first": CLEAN.replace("2026-03-09", "9.3.2026").replace("2026-03-16", "16.3.2026"),
    "wide by date": ",2026-03-09,2026-03-16,Total\n01001,3,1234,1237\nKöln,0,7,7\nTotal,3,1241,\n",
    "wide by location": "date,1001,Köln,Total\n2026-03-09,3,0,3\n2026-03-16,1234,7,1241\n",
    "pivot by date": "Rows,2026-03-09,2026-03-16,Grand Total\n01001,3,1234,1237\nKöln,0,7,7\n",
    "pivot by location": "Row Labels,01001,Köln,Total\n2026-03-09,3,0,3\n2026-03-16,1234,7,1241\n",
    "wide under a label": "Sum of cases,Week\ndistrict,2026-W11,2026-W12\n01001,3,1234\nKöln,0,7\n",
    "wide by day number": "location,46090,46097\n01001,3,1234\nKöln,0,7\n",
    "full-width digits": CLEAN.replace("1234", "１２３４"),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=1),
    "workbook": workbook(About=[["Weekly cases"]], Data=[["A title"], [], *TYPED]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_clean_result(tmp_path, form):
    table = read(tmp_path, FORMS[form], geography=GEOGRAPHY)
    assert rows(table) == ROWS
    assert (table.kind, table.calendar.name, table.lists_zeros) == ("counts", "week", True)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("cp1252", "read as cp1252"),
        ("title, blanks and notes", "above the header (line 1)"),
        ("title, blanks and notes", "totals (line 9)"),
        ("title, blanks and notes", "notes (line 10)"),
        ("spreadsheet ids", '"1001.0" to "01001"'),
        ("wide by date", 'ignored column "Total"'),
        ("wide by location", 'ignored column "Total"'),
        ("workbook", 'sheet "Data"'),
    ],
)
def test_nothing_is_guessed_or_skipped_in_silence(tmp_path, form, words):
    assert noticed(read(tmp_path, FORMS[form], geography=GEOGRAPHY), words)


def test_options_settle_what_cannot_be_inferred(tmp_path):
    content = "где:когда:сколько\nТверь:03/04/2026:1.000\n".encode("koi8-r")
    options = {"encoding": "koi8-r", "delimiter": ":", "date_order": "dmy", "decimal": ","}
    options["columns"] = {"location": "где", "date": "когда", "count": "сколько"}
    assert rows(read(tmp_path, content, options)) == [("Тверь", "2026-04-03", 1000)]


def test_two_sheets_with_tables_need_a_choice(tmp_path):
    book = workbook(Old=TYPED[:2], New=TYPED)
    with pytest.raises(InputError, match=r"table\.sheet"):
        read(tmp_path, book)
    assert rows(read(tmp_path, book, {"sheet": "new"}, geography=GEOGRAPHY)) == ROWS


REFUSALS = {
    "is empty": b"",
    "no rows under the header": "location,date,count\n",
    "unfinished gzip": FORMS["gzip"][:-12],
    "not a whole .xlsx": FORMS["workbook"][:-40],
    "line 6: the last row has 2 of 3 cells": CLEAN + "Köln,2026-03-23",
    "line 3: the row has more cells": CLEAN.replace("1234", "1,234"),
    "line 3: a quotation mark": CLEAN.replace("1234", '"1234'),
    "line 6: there are zero bytes": CLEAN + "\0\0",
    "line 6: the text is not utf-8": CLEAN.encode() + "Köln,2026-03-23,1\n".encode("cp1252"),
    '2 columns are headed "count"': "date,count,count\n2026-03-02,1,2\n",
    "line 2: this is not valid JSON": '{"date": "2026-03-02"}\n{"date"',
    "line 6: a cell has over 100,000": CLEAN + "x" * 100_001 + ",2026-03-23,1\n",
    "line 6: a cell has over 100,000 char": CLEAN + "x" * 200_000 + ",2026-03-23,1\n",
    "over 20,000 columns": "date," * 20_001,
    "a line of over 4 MB": "x" * (5 << 20),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_broken_files_are_refused_with_place_and_cause(tmp_path, words):
    with pytest.raises(InputError, match=rf"^counts\.csv.*{words}"):
        read(tmp_path, REFUSALS[words])


@pytest.mark.parametrize(
    ("limit", "form", "words"),
    [
        ("MAX_BYTES", "gzip", "when unpacked"),
        ("MAX_BYTES", "workbook", "when unpacked"),
        ("MAX_DOCUMENT_BYTES", "json array", "JSON lines"),
        ("MAX_CELLS", "tabs", "cells"),
        ("MAX_LOCATIONS", "tabs", "locations"),
    ],
)
def test_files_past_a_limit_are_refused(tmp_path, monkeypatch, limit, form, words):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=words):
        read(tmp_path, FORMS[form])


def test_line_numbers_hold_across_batches_and_cells_of_several_lines(tmp_path):
    body = "".join(f'{i},2026-03-02,1,"a\r\nb"\r\n' for i in range(2000))
    with pytest.raises(InputError, match="line 4002: "):
        read(tmp_path, f"location,date,count,note\r\n{body}z,2026-03-02,many,\r\n")


def test_forgetting_texts_to_bound_memory_changes_nothing(tmp_path, monkeypatch):
    content = "location,date,count\n" + "".join(
        f"{i % 900},2026-03-0{1 + i // 900},{i % 5 or ''}\n" for i in [*range(2700), 0]
    )
    whole = rows(read(tmp_path, content))
    monkeypatch.setattr(grids, "_REMEMBERED_TEXTS", 10)
    assert rows(read(tmp_path, content)) == whole
    assert len(whole) == 2700


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(list(FORMS.values())))
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.integers(0, 6))] = draw(st.binary(max_size=3))
    return bytes(content)


HEADERS = """location,date,count date,count,reported case_id,date,value,category,outcome,withdrawn
    year,week,count year,month,day,count location,lat,lon,population,aliases location,neighbour
    zone,location location,date,population location,start,end location,2026-W01,2026-W02
    date,01001,01002 stream,date,count date,x,y year,Jan,Feb year,W1,W53* date,IA,ID
    report_date,year,count report_date,week X,id,date,outcome date,A,B,Total_cases date,age,count"""
CELLS = """01001|01002|Köln|Total||NA|<5|0|1|53|-1|1,5|1.234|1e999|2026|202610|2026-03-02|2026-W10
|2026-03-09|03/04/26|13/1/2026|0000|0001-01-01|9999-12-31|9999|2026-03-02T23:00-12:00|45000|yes
|1 May 2026|2026-02-30|²|٢٠٢٦|# a note|All|2026.1|2026.09|26-Jan-05|01/01/25""".replace(
    "\n", ""
).split("|")


@st.composite
def odd_tables(draw):
    header = draw(st.sampled_from(HEADERS.split())).split(",")
    cell = st.sampled_from(CELLS) | st.just("2026-03-02") | st.just("1") | st.text(max_size=4)
    body = draw(st.lists(st.lists(cell, min_size=len(header), max_size=len(header)), max_size=3))
    return "\n".join(";".join(row) for row in [header, *body]).encode()


READERS = [
    lambda path: tables.read_reports(path, FeedRules(), today=TODAY),
    lambda path: tables.read_reports(
        path, FeedRules(Calendar("week"), dates="day", duplicates="sum"), today=TODAY
    ),
    tables.streams_in,
    tables.read_geography,
    lambda path: tables.read_adjacency(path, GEOGRAPHY),
    lambda path: tables.read_zone_table(path, GEOGRAPHY),
    lambda path: tables.read_populations(path, GEOGRAPHY),
    lambda path: tables.read_outbreaks(path, Calendar("week")),
]


@settings(max_examples=250)
@given(content=st.binary() | damaged_files() | odd_tables())
def test_any_bytes_give_a_result_or_a_refusal_that_names_the_file(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp(), content, "any.csv")
    refusals = []
    for reader in READERS:
        try:
            reader(path)
        except InputError as error:
            refusals.append(str(error))
    assert all(refusal.startswith("any.csv") for refusal in refusals)


@pytest.mark.parametrize("geography", [None, GEOGRAPHY])
def test_remarks_in_a_wide_table_are_not_a_location(tmp_path, geography):
    content = "date,01001,Köln,Remarks\n2026-03-09,3,0,late\n2026-03-16,1234,7,\n"
    table = read(tmp_path, content, geography=geography)
    assert rows(table) == ROWS
    assert noticed(table, 'ignored column "Remarks"')
