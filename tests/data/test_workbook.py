import datetime
import zipfile

import pandas as pd
import pytest

from fitsweep.data import workbook

ROWS = [["time", "y"], [0.5, 1.234], [1, None]]
EXPECTED = {"time": [0.5, 1], "y": [1.234, None]}


def edit_sheet(name, old, new):
    with zipfile.ZipFile(name) as book:
        members = {member: book.read(member) for member in book.namelist()}
    sheet = members["xl/worksheets/sheet1.xml"].replace(b"<v></v>", b"<v/>").replace(b" />", b"/>")
    assert old in sheet
    with zipfile.ZipFile(name, "w") as book:
        for member, content in (members | {"xl/worksheets/sheet1.xml": sheet.replace(old, new)}).items():
            book.writestr(member, content)
    return name


def test_a_sheet_may_have_a_title_units_and_blanks(folder):
    rows = [["Batch 4"], [], [None, "Time\n(d)", "Y"], [None, "d", "mg/L"], [None, "0,5", 1.234], [], [None, 1, "#N/A"]]
    assert folder.columns(measurements=folder.book(Data=rows)) == EXPECTED


@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_no_decimal_mark_applies_to_a_stored_number(folder, decimal):
    assert folder.columns(measurements=folder.book(Data=ROWS), decimal=decimal) == EXPECTED
    frame = pd.DataFrame({"time": [0.5, 1], "y": [1.234, "NA"]})
    assert folder.columns(measurements=frame, decimal=decimal) == EXPECTED


def test_the_sheet_is_stated_or_else_beyond_doubt(folder):
    other = [["time", "y"], [9, 9]]
    assert folder.columns(measurements=folder.book(Notes=[["by Kim"]], Empty=[], Data=ROWS)) == EXPECTED
    assert folder.columns(measurements=folder.book(Old=other, Measurements=ROWS)) == EXPECTED
    book = folder.book(Old=other, New=ROWS, Runs=[["dose"], [3]])
    assert "any of the sheets 'Old', 'New'. Say which in data.sheet" in folder.error(measurements=book)
    assert "no sheet 'Neww', as data.sheet asks. Did you mean 'New'?" in folder.error(measurements=book, sheet="Neww")
    assert folder.columns(measurements=book, sheet="new") == EXPECTED
    sheets = {"measurements": "New", "experiments": "Runs"}
    assert folder.columns(role="experiments", measurements=book, experiments=book, sheet=sheets) == {"dose": [3]}


def test_a_bad_cell_is_placed_by_sheet_and_row(folder):
    book = folder.book(Data=[[], *ROWS, [2, "<0.05"]])
    assert "m.xlsx[Data]:5: column 'y': '<0.05' is not a number" in folder.error(measurements=book)


def test_a_number_that_became_a_date_is_refused(folder):
    book = folder.book(Data=[*ROWS, [2, datetime.date(2024, 5, 1)]])
    assert "m.xlsx[Data]:4: column 'y': '2024-05-01 00:00:00' is a date" in folder.error(measurements=book)


def test_a_formula_gives_its_saved_result_and_is_refused_without_one(folder):
    book = folder.book(Data=[["time", "y"], [0.5, "=1+0.234"], [1, '=""']])
    assert "m.xlsx[Data]:2: column 'y': '=1+0.234' is a formula with no saved" in folder.error(measurements=book)
    edit_sheet(book, b"0.234</f><v/>", b"0.234</f><v>1.234</v>")
    assert folder.columns(measurements=edit_sheet(book, b'r="B3"', b'r="B3" t="str"')) == EXPECTED


def test_wrong_dimensions_do_not_cut_the_table_short(folder):
    assert folder.columns(measurements=edit_sheet(folder.book(Data=ROWS), b"A1:B3", b"A1:B2")) == EXPECTED


def test_dates_and_durations(folder):
    dates = [["time", "y"], [datetime.date(2024, 3, 1), 1], [datetime.datetime(2024, 3, 2, 6), 2]]
    time = {"unit": "h", "origin": datetime.date(2024, 3, 1)}
    assert folder.columns(measurements=folder.book(Data=dates), time=time)["time"] == [0, 30]
    apart = [["Date", "Time", "y"], [datetime.date(2024, 3, 2), datetime.time(6, 30), 1]]
    assert folder.columns(measurements=folder.book(Data=apart), time=time)["time"] == [30.5]
    durations = [["time", "y"], [datetime.timedelta(hours=30), 1], [datetime.time(0, 45), 2]]
    time = {"unit": "h", "clock": "hours_minutes"}
    assert folder.columns(measurements=folder.book(Data=durations), time=time)["time"] == [30, 0.75]


def test_other_and_broken_workbooks_are_refused(folder, monkeypatch):
    assert "old .xls workbook" in folder.error(b"\xd0\xcf\x11\xe0" + bytes(100))
    book = folder.book(Data=ROWS)
    assert "not a readable xlsx workbook" in folder.error((folder.path / book).read_bytes()[:500])
    assert "not a readable xlsx workbook" in folder.error(measurements=edit_sheet(book, b"</sheetData>", b""))
    monkeypatch.setattr(workbook, "LARGEST_UNPACKED", 1000)
    assert "unpacks to more than the limit" in folder.error(measurements=book)
