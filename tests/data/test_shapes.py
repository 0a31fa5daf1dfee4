"""Long form, a file per experiment and DataFrames, and how the tables join."""

import numpy as np
import pandas as pd
import pytest
import zarr

from fitsweep.archive.tables import get_tables, table_files, table_list_file
from fitsweep.data import wildcards
from fitsweep.data.dataset import Dataset
from fitsweep.errors import InputError
from support import CONFIGS, as_config


def test_long_form_reads_like_wide_form(folder):
    long = (
        "Experiment,Time,Variable,Value,SD,unit\n"
        "a,1,y,10,0.1,g\na,1,y,11,0.2,g\na,2,y,12,0.3,g\nb,1,y,NA,,g\n"
        "a,1.0,Z (mM),20,,mM\nb,1,Z (mM),21,,mM\na,1,colour,red,,\n"
    )
    wide = "experiment,time,y,y_sd,z\na,1,10,0.1,20\na,1,11,0.2,\na,2,12,0.3,\nb,1,,,21\n"
    columns = folder.columns(long)
    assert "ignored the variables that the config does not use: colour." in folder.notices
    del columns["unit"]
    assert columns == folder.columns(wide)


def test_a_replicate_column_says_which_values_belong_together(folder):
    columns = folder.columns("time,replicate,variable,value\n1,1,y,10\n1,2,y,11\n1,2,dose,5\n")
    assert (columns["y"], columns["dose"]) == ([10, 11], [None, 5])


def test_the_long_forms_names_can_be_mapped_or_be_the_models_own(folder):
    renames = {"species": "variable", "conc": "value", "O2": "y", "o2": "y"}
    assert folder.columns("time,species,conc\n1,O2,3\n2,o2,4\n", columns=renames) == {"time": [1, 2], "y": [3, 4]}
    assert folder.columns("variable,value\n1,3\n", outputs={"value": "k*variable"}) == {"variable": [1], "value": [3]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,y,1\n1,z,<2\n", "m.csv:3: column 'z': '<2' is not a number"),
        ("1,y,1\n1,,2\n", "m.csv:3: this row has a value but no variable"),
        ("1,y,1\n2,Y,2\n", "m.csv:3: the variables 'y' and 'Y' both stand for 'y'"),
        ("1,q,1\n", "none of the variables (q) is a name in the model"),
    ],
)
def test_faults_of_the_long_form(folder, rows, message):
    assert message in folder.error(f"time,variable,value\n{rows}")


def test_a_variable_has_one_unit(folder):
    message = folder.error("time,variable,value,unit\n1,y,2,mg/l\n2,y,2,mg/L\n3,y,3,g/L\n")
    assert "m.csv:4: column 'unit': 'y' is in 'g/L' here, but in 'mg/l' above" in message


def test_a_wildcard_makes_an_experiment_of_each_file(folder):
    folder.write("runs [new]/run_10.csv", "Y;Time\n1,5;1\n")
    folder.write("runs [new]/run_2.csv", "time,y,z\n1,2.5,7\n")
    columns = folder.columns(measurements="runs [new]\\run_*.csv")
    assert columns == {"experiment": ["2", "10"], "time": [1, 1], "y": [2.5, 1.5], "z": [7, None]}
    assert "the column 'z' is not in run_10.csv" in folder.notices
    experiments = folder.write("e.csv", "experiment,dose\nrun_2,1\nrun_10,2\n")
    assert folder.columns(measurements="*/run_*.csv", experiments=experiments)["experiment"] == ["run_2", "run_10"]


def test_a_wildcard_leaves_out_the_other_tables_and_stray_files(folder):
    for name in ("a.csv", "._a.csv", "~$a.csv", "x/1/data.csv", "x/2/data.csv"):
        folder.write(name, "time,y\n1,2\n")
    experiments = folder.write("e.csv", "dose\n1\n")
    assert folder.columns(measurements="*.csv", experiments=experiments)["experiment"] == ["a"]
    assert folder.columns(measurements="x/*/data.csv")["experiment"] == ["1", "2"]


def test_rows_keep_their_own_file_even_through_an_archive(folder):
    folder.write("runs/a.csv", "time,y\n1,2\n")
    folder.write("runs/b.csv", "time,y\n1,2\n2,1O.3\n")
    root = zarr.group(folder.path / "a.zarr")
    files = table_files("measurements", folder.tables(measurements="runs/*.csv")["measurements"])
    for key, content in (files | table_list_file(["measurements"])).items():
        folder.write(f"a.zarr/{key}", content)
    table = get_tables(root)["measurements"]
    assert table.take(np.array([1])).place(0) == "runs/b.csv:2"
    with pytest.raises(InputError, match=r"runs/b\.csv:3: column 'y': '1O\.3'"):
        table.numbers("y")


def test_faults_of_a_wildcard(folder, monkeypatch):
    for name in ("r1.csv", "r1.0.csv"):
        folder.write(name, "time,y\n1,2\n")
    assert "no file matches s*.csv" in folder.error(measurements="s*.csv")
    assert "are both the experiment '1'" in folder.error(measurements="r*.csv")
    monkeypatch.setattr(wildcards, "MOST_FILES", 1)
    assert "matches more than the limit" in folder.error(measurements="r*.csv")


def test_a_file_that_is_only_begun_waits_while_following(folder):
    folder.write("a.csv", "time,y\n1,2\n")
    folder.write("b.csv", "time,y\n")
    assert folder.columns(measurements="*.csv", growing=True)["experiment"] == ["a"]
    assert "b.csv: there are no rows" in folder.error(measurements="*.csv")


def test_a_dataframe_reads_like_a_file(folder):
    frame = pd.DataFrame({"Experiment": [1.0, 2.0], "Time (d)": [1, 2], "y": pd.array([3, None]), "z": ["1,5", "-"]})
    expected = {"experiment": ["1", "2"], "time": [1, 2], "y": [3, None], "z": [1.5, None]}
    assert folder.columns(measurements=frame) == expected
    assert folder.columns(measurements=frame.set_index(["Experiment", "Time (d)"])) == expected
    long = pd.DataFrame({"time": [1, 1], "variable": ["y", "z"], "value": [0.1, 0.2]})
    assert folder.columns(measurements=long) == {"time": [1], "y": [0.1], "z": [0.2]}
    assert "DataFrame>:1: column 'y': 'inf'" in folder.error(measurements=frame.assign(y=[1, np.inf]))


def test_experiments_join_across_files_however_they_are_spelled(folder):
    experiments = folder.book("e.xlsx", Runs=[["experiment", "dose"], [2, 20], [1, 10]])
    dataset = Dataset(folder.tables("experiment,y\n1.0,5\n 2,6\n", experiments=experiments), {})
    assert dataset.labels == ("1", "2")
    assert dataset.experiments.numbers("dose").tolist() == [10, 20]


@pytest.mark.parametrize(
    ("measurements", "experiments", "message"),
    [
        ("experiment,y\nrun1,1\nrun_2,2\n", "run1,1\nrun2,2", "m.csv:3: experiment 'run_2' is not in e.csv. Did you"),
        ("experiment,y\n1,1\n", "1,1\n1.0,2", "e.csv:3: experiment '1' is listed twice, first at e.csv:2"),
        ("experiment,y\n1,1\n,2\n", "1,1", "m.csv:3: this row names no experiment"),
        ("time,y\n1,1\n", "1,1\n2,2", "several experiments, but no column 'experiment'"),
    ],
)
def test_tables_that_do_not_join(folder, measurements, experiments, message):
    tables = folder.tables(measurements, experiments=folder.write("e.csv", f"experiment,dose\n{experiments}"))
    with pytest.raises(InputError, match=message):
        Dataset(tables, {})


def test_a_selection_does_not_pass_over_an_empty_cell(folder):
    with pytest.raises(InputError, match=r"m\.csv:3: this row has no 'dose', which data\.where"):
        Dataset(folder.tables("dose,y\n80,1\n,2\n"), {"dose": ["80"]})


def test_a_workbook_per_experiment_in_long_form_with_dates_gives_the_same_fits(folder, run):
    wide = pd.read_csv(CONFIGS / "nonlinear" / "measurements.csv")
    for label, rows in wide.groupby("experiment"):
        long = rows.drop(columns="experiment").melt("time").dropna()
        long["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta((long["time"] * 3600).round(), "s")
        long.to_excel(f"run {label}.xlsx", index=False)
    data = as_config("nonlinear")["data"] | {
        "measurements": "run *.xlsx",
        "time": {"unit": "h", "origin": "2024-03-01"},
    }
    clean, saved = (run("nonlinear", sweep={"starts": 2}, **sections).fits for sections in ({}, {"data": data}))
    np.testing.assert_array_equal(saved.estimate, clean.estimate)


def test_a_users_own_column_of_files_does_not_move_a_fault(folder):
    assert "m.csv:2: column 'y'" in folder.error("time,y,(file)\n1,1O.3,7\n")
