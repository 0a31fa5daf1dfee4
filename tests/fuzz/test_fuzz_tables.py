"""Any table gives a result or an InputError: wide or long, as text or in a workbook, timed by numbers or dates."""

import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from fitsweep.config.source import ConfigSource
from fitsweep.study.kinds import make_study
from fitsweep.study.tables import read_tables
from fuzz.fuzzing import AWKWARD_TEXT, mistyped, rarely, result_or_input_error, seeded

ODD_CELLS = AWKWARD_TEXT | st.sampled_from(
    [
        *("NA", "-", "---", "1,5", "1.234,5", "1 000", "1d3", "<0.1", "#DIV/0!", "# note", "Total", "mg/l", "(h)", "k"),
        *(
            "=A1",
            "12:30",
            "2024-01-02",
            "time",
            "y",
            "variable",
            "value",
            "(file)",
            "date",
            "(column 2)",
            1e308,
            -1e308,
        ),
        *(True, datetime.time(1, 2), datetime.datetime(2024, 1, 2), datetime.timedelta(days=-2), 0, -1),
    ]
)
NUMBERS = st.sampled_from([1, 2, 3, 0.5, 10.25])
DATES = ["2024-02-28", "2024-02-29", "2023-02-29", "13/01/24", "01.02.2024", "3 Mar 2024", "0001-01-01", "9999-12-31"]
CLOCKS = ["0:00", "9:30", "23:59:59.999", "24:00", "12:00 PM", "1:00Z", "1:00+99:99", "-1:00", "999999:00"]
STAMPS = st.tuples(st.sampled_from(DATES), st.sampled_from(" T"), st.sampled_from(CLOCKS)).map("".join)
CELLS = {
    "experiment": st.sampled_from(["a", "a", 1, "#1"]),
    "variable": st.sampled_from(["y", "z", "dose", "Y (mg)", "y_sd", "time", "other"]),
    "unit": st.just("mg"),
    "date": st.sampled_from(DATES),
}
SHAPES = [
    ["time", "y", "dose"],
    ["experiment", "Time (h)", "y", "y_sd", "z", "dose", ""],
    ["time", "variable", "value", "dose"],
    ["experiment", "t", "variable", "value", "sd", "weight", "replicate", "unit"],
]
TIME_SETTINGS = st.fixed_dictionaries(
    {
        "unit": rarely(st.none() | AWKWARD_TEXT, st.just("h")),
        "origin": rarely(st.sampled_from([None, 1e308, "dose", *DATES, *CLOCKS]) | STAMPS, st.just("first"), 2),
        "date_order": rarely(st.sampled_from(["day_first", "month_first", "year_first"]), st.none(), 3),
        "clock": rarely(st.sampled_from(["hours_minutes", "minutes_seconds"]), st.none(), 3),
    }
)


@st.composite
def tables(draw, times=NUMBERS, more=()):
    """Rows, the header first, of a valid table with up to three cells or rows spoilt."""
    header = [*draw(st.sampled_from(SHAPES)), *more]
    cells = CELLS | dict.fromkeys(("time", "Time (h)", "t"), times)
    rows = [
        header,
        *draw(st.lists(st.tuples(*(cells.get(name, NUMBERS) for name in header)).map(list), min_size=1, max_size=4)),
    ]
    for _ in range(draw(st.integers(0, 3))):
        row, column = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, len(header)))
        if draw(st.booleans()):
            rows[row][column : column + 1] = [draw(ODD_CELLS)]
        elif draw(st.booleans()):
            rows.insert(row, draw(st.lists(ODD_CELLS, max_size=3)))
        else:
            del rows[row][column:]
    return rows


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def read(measurements, growing=False, **data):
    config = {"model": {"outputs": {"y": "k*time", "z": "k*dose"}}, "parameters": {"k": 1}}
    with result_or_input_error():
        source = ConfigSource(config | {"data": {"measurements": measurements, **data}})
        make_study(source.config, read_tables(source, growing=growing))


@seeded(100)
@given(
    mistyped(st.builds(as_text, tables(), st.sampled_from([",", ";", "\t", "|", " "])), st.sampled_from('"\r,; ')),
    rarely(st.sampled_from(["utf-16", "utf-16-be", "utf-32", "cp1252"]), st.just("utf-8")),
    rarely(
        st.sampled_from([{"decimal": ","}, {"missing": [1]}, {"growing": True}, {"encoding": "gbk"}]), st.just({}), 3
    ),
)
def test_delimited_text(tmp_path, text, encoding, options):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding, "replace"))
    read(tmp_path / "m.csv", **options)


@seeded(40)
@given(st.lists(tables(), min_size=2, max_size=2), st.sampled_from(["experiments", "inputs", "validation", None]))
def test_several_files(tmp_path, several, role):
    for number, rows in enumerate(several):
        (tmp_path / f"m{number}.csv").write_text(as_text(rows), "utf-8")
    read(tmp_path / "m*.csv", **{role: tmp_path / "m1.csv"} if role else {})


@seeded(100)
@given(
    st.one_of(tables(STAMPS), tables(st.sampled_from(CLOCKS)), tables(st.sampled_from(CLOCKS), ["date"]), tables()),
    TIME_SETTINGS,
    st.sampled_from([[], [], ["inputs"], ["experiments"], ["validation"]]),
)
def test_times(tmp_path, rows, settings, roles):
    (tmp_path / "m.csv").write_text(as_text(rows, ";"), "utf-8")
    read(tmp_path / "m.csv", time=settings, **dict.fromkeys(roles, tmp_path / "m.csv"))


@seeded(30)
@given(tables(), rarely(TIME_SETTINGS, st.none(), 4))
def test_a_data_frame(rows, settings):
    width = len(rows[0])
    read(pd.DataFrame([[*row, *[None] * width][:width] for row in rows[1:]], columns=rows[0]), time=settings)


XML_VALUES = st.sampled_from(["", "0", "-1", "1e999", "99999999999", "XFD1", "A0", "s", "d", "e", "b", "str", "<"])


@seeded(25)
@given(tables(), st.none() | st.tuples(st.integers(0, 999), XML_VALUES))
def test_a_workbook(tmp_path, rows, damage):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([re.sub(r"[\x00-\x1f]", "", cell) if isinstance(cell, str) else cell for cell in row])
    book.save(saved)
    with zipfile.ZipFile(saved) as original, zipfile.ZipFile(tmp_path / "m.xlsx", "w") as copy:
        for name in original.namelist():
            xml = original.read(name).decode()
            if (
                damage
                and name.endswith("sheet1.xml")
                and (values := list(re.finditer(r'(?<= [rt]=")\w+|(?<=<v>)[^<]*', xml)))
            ):
                value = values[damage[0] % len(values)]
                xml = xml[: value.start()] + damage[1] + xml[value.end() :]
            copy.writestr(name, xml)
    read(tmp_path / "m.xlsx")
