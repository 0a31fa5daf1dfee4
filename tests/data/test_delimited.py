import subprocess
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fitsweep.data import grid, reader
from fitsweep.data.grid import NoRows
from fitsweep.errors import InputError
from support import example_path

CLEAN = "time,y\n0.5,1234.5\n1,-0.002\n2,\n"
EXPECTED = {"time": [0.5, 1, 2], "y": [1234.5, -0.002, None]}

SAME_AS_CLEAN = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "cp1252": CLEAN.replace("y", "y (µg)").encode("cp1252"),
    "stray byte": b"# caf\xe9\n" + CLEAN.replace("-", "−").encode(),
    "line endings": "time,y\r0.5,1234.5\r\n1,-0.002\n2,\r\n\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# Time (d)   y [mg/L]\n  0.5  1.2345D+3  # first\n  1  -2.0d-3\n  2  NA\n",
    "semicolons": "sep=;\ntime;y\n0,5;1.234,5\n1;−0,002\n2;-\n",
    "quoted commas": '"time","y"\n"0,5","1\xa0234,5"\n"1","-0,002"\n"2","#N/A"\n',
    "thousands": 'time,y\n0.5,"1,234.5"\n1,-.002\n2,n/a\n',
    "apostrophes": "time;y\n0.5;1'234.5\n1;-2E-3\n2\n",
    "title": f"y against time\nOperator,Kim\nTime,12:00\n\n{CLEAN}",
    "comments": "# time,y\ntime,y\n# first day\n0.5,1234.5\n#0.7,5\n1,-0.002\n2,\n# end\n",
    "units row": CLEAN.replace("y\n", "y\nh,mg/L\n"),
    "unit of one": CLEAN.replace("y\n", "y\n(h),1\n"),
    "blanks": ",,,\n,time,,y\n,0.5,,1234.5\n\n,,,\n,1,,-0.002\n  \n,2,,,\n",
    "headers": CLEAN.replace("time,y", ' Time (d) ,"Y\n[mg/L]"'),
    "unit after a slash": CLEAN.replace("time", "t / min"),
    "units of a count": CLEAN.replace("y\n", "y\nday,10^3 cells/mL\n"),
    "t": CLEAN.replace("time", "t [min]"),
    "markdown": "```\n| time | y |\n|---|---:|\n| 0.5 | 1234.5 |\n| 1 | -0.002 |\n| 2 | |\n```\n",
}


@pytest.mark.parametrize("dialect", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_reads_like_a_clean_one(folder, dialect):
    assert folder.columns(SAME_AS_CLEAN[dialect]) == EXPECTED


@pytest.mark.parametrize("cell", ["<0.05", "1O.3", "ca. 5.2", "inf", "1e999", "#DIV/0!", "(3.1)", "5%", "1_0", "1 2"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_cell_that_is_no_number_is_quoted_and_never_dropped(folder, cell, line):
    rows = ["1,1", "2,2"]
    rows.insert(line - 2, f"{cell},1")
    assert f"m.csv:{line}: column 'y': {cell!r} is not a number" in folder.error("y,time\n" + "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y\n<0.05\n1\n2\n", "m.csv:2: column 'y': '<0.05'"),
        ("experiment,y\na,low\na,1\n", "m.csv:2: column 'y': 'low'"),
        ("experiment,y\na,low\nb,1\n", "m.csv:2: column 'y': 'low'"),
        ("y,z\nn.d.,lost\n1,2\n", "m.csv:2: column 'y': 'n.d.'"),
        ("time,y\n0h,5mg\n1,2\n", "m.csv:2: column 'time': '0h'"),
        ("time\ty\n1\t1,234\n", "m.csv:2: column 'y': '1,234' could be 1234 or 1.234. Set data.decimal"),
        ("time;y\n1;1.234\n", "m.csv:2: column 'y': '1.234' could be 1.234 or 1234. Set data.decimal"),
        ("time;y\n1;1,5\n2;2.5\n", "m.csv:3: column 'y': '2.5' does not fit the decimal mark ','"),
        ("time,y\n1,2,5\n", "m.csv:2: this row has 3 cells, but the header has 2. If these are decimal commas"),
        ("time y z\n1 2 3\n2 4\n", "m.csv:3: this row has 2 cells, but the header has 3. Write NA"),
        ("time\t\ty\n1\t\t2\n2\t3\n", "m.csv:3: column 2 has a value but no header"),
        ('time,y,note\n1,2,"5 in\n2,3,x\n3,4,7"\n', "m.csv:2: a quotation mark here is never closed"),
        ("time,y,note\n1,2,a\n2,3,b\n3,5,Total\n", "m.csv:4: column 'note': 'Total' marks a summary"),
        ("time,y\n1,2\n\ntime,y,z\n1,2,3\n", "m.csv:4: a second table begins here, after the one on line 1"),
        ("time,y\n1,2\ntime,y\n1,3\n", "m.csv:3: column 'time': 'time' is not a number"),
        ("time,y,y\n1,2,3\n", "m.csv:1: the columns 'y' and 'y' both stand for 'y'"),
        ("time,y (a),y (b)\n1,2,3\n", "say which in data.columns"),
        ("time,y\n", "m.csv: there are no rows"),
        ("", "m.csv: there is nothing in it"),
        (b"time,y\n1,2\0\n", "m.csv:2: there is a NUL byte"),
        (CLEAN.encode("utf-16")[:-1], "m.csv: this is not valid UTF-16"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(folder, text, message):
    assert message in folder.error(text)


def test_the_decimal_mark_is_stated_or_proven_by_a_used_column(folder):
    assert folder.columns("time\ty\n1\t1,234\n", decimal=",")["y"] == [1.234]
    assert folder.columns("time\ty\n1\t1,234\n", decimal={"measurements": "."})["y"] == [1234]
    assert folder.columns("time\ty\n0,5\t1,234\n")["y"] == [1.234]
    assert folder.columns("time;y;firmware\n1;1,234;2.1\n")["y"] == [1.234]


def test_a_code_page_is_stated_or_else_announced(folder):
    greek = "time,α\n1,2\n".encode("cp1253")
    assert folder.columns(greek, outputs={"α": "k"}, encoding="cp1253") == {"time": [1], "α": [2]}
    assert folder.columns("time,α\n1,2\n", outputs={"α": "k"}, encoding="cp1253")["α"] == [2]
    assert not folder.notices
    assert "α" not in folder.columns(greek, outputs={"α": "k"})
    assert "m.csv:1: this is not UTF-8" in folder.notices and "data.encoding" in folder.notices


def test_further_missing_values_can_be_listed(folder):
    assert folder.columns("time;y\n1;-999,0\n2;BDL\n3;4,5\n", missing=[-999, "BDL"])["y"] == [None, None, 4.5]


def test_an_exact_match_wins_and_a_doubtful_one_is_refused(folder):
    outputs = {"S": "k", "s": "k", "Ab": "k", "aB": "k"}
    assert folder.columns("s,S\n1,2\n", outputs=outputs) == {"s": [1], "S": [2]}
    assert folder.columns("s (g),S (g)\n1,2\n", outputs=outputs) == {"s": [1], "S": [2]}
    assert "'ab' could be 'Ab' or 'aB'. Say which in data.columns" in folder.error("ab,s\n1,2\n", outputs=outputs)


def test_a_temperature_is_not_taken_for_the_time(folder):
    assert "time" not in folder.columns("T (K),y\n300,2\n")
    assert folder.columns("T,y\n3,2\n")["time"] == [3]
    assert "m.csv:1: read the column 'T' as time" in folder.notices


def test_names_with_spaces_in_aligned_columns(folder):
    columns = folder.columns("Time (d)   Outlet conc (mg/L)\n1 2\n", outputs={"outlet_conc": "k"})
    assert columns == {"time": [1], "outlet_conc": [2]}


def test_a_remark_may_span_lines(folder):
    table = folder.tables('time,y,note\n1,2,"cloudy\nfiltered, 3 times"\n2,3,x\n')["measurements"]
    assert table.lines.tolist() == [2, 4]


def test_columns_are_mapped_and_the_rest_are_listed(folder):
    columns = folder.columns("Day,BOD5,note\n1,2,x\n", columns={"day": "time", "BOD5": "y", "BOD7": "z"})
    assert columns == {"time": [1], "y": [2], "note": ["x"]}
    assert "ignored the columns that the config does not use: note." in folder.notices
    assert "no table has the header 'BOD7'" in folder.notices


def test_names_in_derived_formulas_and_designs_count_as_used(folder):
    sections = {"derived": {"half": "k*volume"}, "design": {"vary": {"flow": [1, 2]}}}
    experiments = folder.write("e.csv", "Volume (L),Flow,Offset\n2,3,4\n")
    columns = folder.columns(CLEAN, "experiments", experiments=experiments, sections=sections)
    assert columns == {"volume": [2], "flow": [3], "offset": [4]}
    assert not folder.notices


def test_experiments_have_one_spelling(folder):
    text = "experiment;y\n1;1\n1.0;1\n 1;1\n1,0;1\n1.000000e+00;1\n1.10;1\n1E1;1\ne\u0301\xa0x;1\n"
    assert folder.columns(text)["experiment"] == ["1"] * 5 + ["1.10", "1E1", "é x"]


def test_a_label_may_begin_like_a_comment(folder):
    assert folder.columns("experiment,y\n# note\n#1,5\nblank,6\n")["experiment"] == ["#1", "blank"]
    assert folder.columns("experiment,y\n#1,5\n2,6\n")["experiment"] == ["2"]
    assert "skipped the lines that begin with #: 2." in folder.notices


def test_tables_that_disagree_in_units_are_not_joined_silently(folder):
    measurements = "Time (h),y,dose (mg)\n1,2,3\n"
    folder.tables(measurements, inputs=folder.write("i.csv", "time,dose\nhours,g\n0,1\n1,2\n"))
    assert "column 'dose' is in 'g' here, but in 'mg' in m.csv" in folder.notices
    message = folder.error(measurements, inputs=folder.write("i.csv", "Time (min),dose\n0,1\n"))
    assert "i.csv: column 'time' is in 'min' here, but in 'h' in m.csv" in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_growing_file_gives_its_finished_lines_wherever_it_is_cut(folder, encoding):
    whole = "time,y\r\n1,−25\r\n2,−35\r\n".encode(encoding)
    experiments, seen = folder.write("e.csv", "dose\n7"), []
    for length in range(len(whole) + 1):
        try:
            tables = folder.tables(whole[:length], growing=True, experiments=experiments)
        except NoRows:
            continue
        seen.append(tuple(tables["measurements"].numbers("y")))
        assert tables["experiments"].numbers("dose") == [7]
    assert list(dict.fromkeys(seen)) == [(-25,), (-25, -35)]


def test_limits(folder, monkeypatch):
    with open("big.csv", "wb") as file:
        file.truncate(reader.LARGEST_FILE + 1)
    assert "larger than the limit of 256 MB" in folder.error(measurements="big.csv")
    assert "m.csv:1: this line is longer than the limit" in folder.error("x" * 1_000_001)
    assert "more columns than the limit" in folder.error("time,y" + ",c" * grid.MOST_COLUMNS)
    monkeypatch.setattr(grid, "MOST_CELLS", 5)
    assert "3 rows of 2 columns are more than the limit of 5 cells" in folder.error(CLEAN)


def test_reading_text_imports_neither_pandas_nor_openpyxl():
    script = (
        "import sys; from fitsweep.config.source import ConfigSource; from fitsweep.study.tables import read_tables;"
        "print(len(read_tables(ConfigSource(sys.argv[1]))), {'pandas', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, example_path("tracer")]
    assert subprocess.run(command, capture_output=True, text=True, timeout=120).stdout == "2 set()\n"


def seeded(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


NUMBERS = st.floats(-1e9, 1e9) | st.integers(-(10**7), 10**7).map(lambda whole: whole / 1000)
LABELS = st.sampled_from(["a", "run 2", "7", "é", "a,b", "x;y", "A|B", "no"])


@seeded(150)
@given(rows=st.lists(st.tuples(LABELS, NUMBERS, st.none() | NUMBERS), min_size=2, max_size=6), data=st.data())
def test_any_dialect_reads_back_or_asks_for_the_decimal_mark(folder, rows, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, decimal, ending = pick(",", ";", "\t", "|", "  "), pick(".", ","), pick("\n", "\r\n", "\r")
    encoding, quote_all = pick("utf-8", "utf-8-sig", "utf-16", "cp1252"), pick(False, True)
    marks = {".": decimal, ",": pick("", "\xa0", "'", ",."[decimal == ","]), "e": pick("e", "E", "D")}
    marks["-"] = "-" if encoding == "cp1252" else pick("-", "−")
    gap, order = pick("NA", "n/a", "-", "#N/A", ""), data.draw(st.permutations(range(3)))

    def number(value):
        return gap if value is None else f"{value:,}".translate(str.maketrans(marks))

    def line(*cells):
        def quoted(cell):
            return quote_all or delimiter in cell or (delimiter == "  " and len(cell.split()) != 1)

        return delimiter.join(f'"{cells[i]}"' if quoted(cells[i]) else cells[i] for i in order)

    lines = [
        *pick([], ["Results of the time series, batch 4", ""], ["# exported 2024-03-01"]),
        line(pick("experiment", "Experiment"), pick("time", "Time (d)", "t"), pick("y", "Y [mg/L]")),
        *pick([], [line("-", "d", "mg/L")], [""]),
        *(line(label, number(time), number(y)) for label, time, y in rows),
    ]
    content = (ending.join(lines) + pick("", ending)).encode(encoding)
    expected = dict(zip(("experiment", "time", "y"), map(list, zip(*rows))))
    assert folder.columns(content, decimal=decimal) == expected
    table = folder.tables(content)["measurements"]
    if table.faults:
        assert all("Set data.decimal" in message for _, message in table.faults.values())
    else:
        assert folder.columns(content) == expected


@seeded(150)
@given(pieces=st.lists(st.sampled_from([*',;\t |"#\n\n\n1.-(', "time", "y", "variable", "value", "é"]), max_size=30))
def test_any_text_is_read_or_refused_without_a_crash(folder, pieces):
    try:
        table = folder.tables("".join(pieces))["measurements"]
    except InputError as error:
        assert error.place.startswith("m.csv")
    else:
        assert {len(column) for column in table.columns.values()} == {len(table)}
