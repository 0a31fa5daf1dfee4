"""Small inputs that would expand without bound are refused by name, and large honest ones are still read."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from fitsweep.config.source import ConfigSource
from fitsweep.data import delimited, grid, workbook
from fitsweep.errors import InputError
from fitsweep.petab import files
from fitsweep.petab import sbml as sbml_file
from fitsweep.petab.expansion import expand_petab
from fitsweep.results.query_parser import Condition
from fitsweep.study.tables import read_tables
from petab_problems import observing, sbml, write_problem
from support import study_of

CONFIG = {"model": {"outputs": {"y": "k*time"}}, "data": {"measurements": "m.csv"}, "parameters": {"k": 1}}
MILLION = {"from": 0, "to": 1, "count": 10**6}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a": MILLION | {"count": 10**12}}, "less than or equal to 1000000"),
        (dict.fromkeys("abc", MILLION), "all ranges together pass the limit"),
        ({"a": range(10**30)}, "longer than the limit"),
        ({"a": {"from": -1e308, "to": 1e308, "count": 3}}, "too far apart"),
    ],
)
def test_ranges(values, message):
    with pytest.raises(InputError, match=message):
        ConfigSource(CONFIG | {"sweep": {"values": values}})


def test_nesting_in_a_dict_an_override_and_a_query():
    circular = {}
    circular["a"] = circular
    for given, overrides in ((CONFIG | circular, []), (CONFIG, ["a." * 2000 + "a=1"])):
        with pytest.raises(InputError, match="more than 30 levels"):
            ConfigSource(given, overrides)
    for text in ("-" * 2000 + "loss < 1", "(" * 2000 + "loss < 1" + ")" * 2000, "loss" + "+1" * 2000 + "< 1"):
        with pytest.raises(InputError, match="more than 200 operations"):
            Condition(text, ["loss"], {})
    Condition(" or ".join(f"loss=={number}" for number in range(300)), ["loss"], {})


@pytest.mark.parametrize(
    ("rule", "message"),
    [({"choose": 300}, "over 1e30 subsets"), ({"random": {"count": 200_000, "size": 300}}, "50,000,000 experiments")],
)
def test_subsets(rule, message):
    table = pd.DataFrame({"experiment": range(600), "time": 1, "y": 1})
    with pytest.raises(InputError, match=message):
        study_of(CONFIG | {"data": {"measurements": table}, "sweep": {"subsets": rule}})


def measured(file, content):
    file.write_bytes(content)
    return read_tables(ConfigSource(CONFIG | {"data": {"measurements": file}}))["measurements"].numbers("y").tolist()


def test_text_tables(tmp_path, monkeypatch):
    for module, limit in ((delimited, "MOST_LINES"), (delimited, "MOST_SURPLUS_CELLS")):
        monkeypatch.setattr(module, limit, 100)
    for module in (delimited, grid):
        monkeypatch.setattr(module, "MOST_CELLS", 100)
    file, table = tmp_path / "m.csv", b"time,y\n1,2\n"
    # Empty rows and columns, as spreadsheets save them, count as no cells.
    assert measured(file, table + b",\n" * 90 + b"2,3" + b"," * 200) == [2, 3]
    for more, message in [
        (b"\n" * 100, "lines are more than the limit of 100"),
        (b"2,3\n" * 50, "51 rows of 2 columns"),
        (b"2," * 200, "m.csv:3: this row and many before it"),
        (b"2" * 1_000_001, "m.csv:3: this line is longer"),
    ]:
        with pytest.raises(InputError, match=message):
            measured(file, table + more)


def book(more_rows="", picture=b""):
    sheets, saved, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["time", "y"], [1, 2]):
        sheets.active.append(row)
    sheets.save(saved)
    with zipfile.ZipFile(saved) as original, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in original.namelist():
            copy.writestr(name, original.read(name).replace(b"</sheetData>", f"{more_rows}</sheetData>".encode()))
        copy.writestr("xl/media/image1.bmp", picture)
    return packed.getvalue()


def test_workbooks(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_CELLS", 20_000)
    monkeypatch.setattr(workbook, "LAST_ROW", 100)
    assert measured(tmp_path / "m.xlsx", book(picture=bytes(5 << 20))) == [2]
    for rows, message in [
        ("<row/>" * (1 << 20), "100 times its size"),
        ('<row r="99999999999"/>', "more rows than the limit"),
        ('<row r="3"><c r="XFD3"/></row><row r="4"><c r="XFD4"/></row>', "20,000 cells, gaps included"),
    ]:
        with pytest.raises(InputError, match=message):
            measured(tmp_path / "m.xlsx", book(rows))


def translated(folder, formula="b", rule="a", functions=(), **changes):
    model = sbml(parameters={"a": 1, "b": None}, rules={"b": rule}, functions=functions)
    problem = write_problem(folder, observing(model, formula, parameters="a|lin|0|9|1|1\n"), **changes)
    return ConfigSource(problem, expand=expand_petab).config.model


def with_math(xml):
    return {"model": ("<ci> a </ci>", xml)}


DOUBLING = {"f0": "lambda(x, x)"} | {f"f{n + 1}": f"lambda(x, f{n}(f{n}(x)))" for n in range(40)}
PROBLEMS = {
    "beyond the range": {"formula": "a*1e999999999"},
    "Check its powers": {"formula": "a*exp(exp(exp(exp(99))))"},
    "into assignment rules": {"formula": "(" * 2000 + "a" + ")" * 2000},
    "10,000 times": {"rule": "f40(a)", "functions": DOUBLING},
    "50,000 characters": {"rule": "f(" * 30 + "a" + ")" * 30, "functions": {"f": "lambda(x, max(x, x, x, x))"}},
    "nest deeper": with_math("<apply><minus/>" * 50_000 + "<ci>a</ci>" + "</apply>" * 50_000),
    "more operands": with_math("<apply><plus/>" + "<ci>a</ci>" * 10_001 + "</apply>"),
    "2,000,000 lines": {"measurements": ("y|c", "\n" * 2_000_000 + "y|c")},
    "is not a finite number": {"measurements": ("1|1", "1|" + "1" * 100_000 + "x")},
}


@pytest.mark.parametrize("message", PROBLEMS)
def test_petab_problems(tmp_path, message):
    with pytest.raises(InputError, match=message):
        translated(tmp_path, **PROBLEMS[message])


@pytest.mark.parametrize(("module", "limit"), [(files, "MOST_CELLS"), (sbml_file, "MOST_ELEMENTS")])
def test_large_petab_files(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match=r"limit of .*5"):
        translated(tmp_path)


def test_long_petab_formulas_are_read(tmp_path):
    model = translated(tmp_path, "b" + "\xa0+ a" * 100, **with_math(f"<apply><plus/>{'<ci>a</ci>' * 1500}</apply>"))
    assert model.define["b"] == " + ".join("a" * 1500) and model.outputs["y"] == "b" + " + a" * 100
