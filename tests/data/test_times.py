import pandas as pd
import pytest

HOURS = {"unit": "h", "origin": "2024-03-01"}


def table(*times):
    return "time;y\n" + "".join(f"{time};1\n" for time in times)


@pytest.mark.parametrize(
    "times",
    [
        ("2024-03-02", "2024-03-14 13:30"),
        ("2024/3/2 0:00:00", "2024-03-14T13:30:00.000"),
        ("02/03/2024", "14/03/2024 13:30"),
        ("02.03.2024", "14.3.2024, 13:30"),
        ("3/2/2024 12:00 AM", "3/14/2024 1:30 pm"),
        ("2 Mar 2024", "March 14th, 2024 13:30"),
    ],
)
def test_dates_that_can_be_read_in_only_one_way(folder, times):
    assert folder.columns(table(*times, "NA"), time=HOURS)["time"] == [24, 13 * 24 + 13.5, None]


def test_day_and_month_are_never_guessed(folder):
    text = table("03/03/2024", "03/04/2024")
    message = folder.error(text, time=HOURS)
    assert "m.csv:3: column 'time': '03/04/2024' could be 2024-03-04 or 2024-04-03. Set data.time.date_order" in message
    assert folder.columns(text, time=HOURS | {"date_order": "month_first"})["time"] == [48, 72]
    assert folder.columns(text, time=HOURS | {"date_order": "day_first"})["time"] == [48, 33 * 24]
    assert "could be 2014-03-24 or 2024-03-14" in folder.error(table("14/03/24"), time=HOURS)


def test_one_files_order_proves_nothing_about_anothers(folder):
    folder.write("a.csv", table("14/03/2024"))
    folder.write("b.csv", table("04/03/2024"))
    assert "b.csv:2: column 'time': '04/03/2024' could be" in folder.error(measurements="*.csv", time=HOURS)


@pytest.mark.parametrize(
    ("times", "settings", "message"),
    [
        (["2024-03-01"], None, "m.csv:2: column 'time': '2024-03-01' is a date or clock time. For the time column"),
        (["2024-03-01"], {"unit": "h"}, "data.time.origin: say when the time is zero"),
        (["2024-03-01"], HOURS | {"unit": "month"}, "data.time.unit: 'month' is not a unit of time"),
        (["2024-03-01"], HOURS | {"origin": "01/02/2024"}, "data.time.origin: '01/02/2024' could be"),
        (["2024-03-01"], HOURS | {"origin": "begun"}, "data.time.origin: 'begun' is not `first`"),
        (["2024-03-01", "2024-02-30"], HOURS, "m.csv:3: column 'time': '2024-02-30' is not a date"),
        (["2024-03-01", "5"], HOURS, "m.csv:3: column 'time': '5' is not a date"),
        (["2024-03-01 25:00"], HOURS, "is not a time of day"),
        (["14/03/2024", "03/15/2024"], HOURS, "m.csv:3: column 'time': '03/15/2024' is not day_first"),
        (["14/03/2024"], HOURS | {"date_order": "month_first"}, "is not month_first, as data.time.date_order says"),
        (["2024-03-01", "12:00"], HOURS, "m.csv:3: column 'time': '12:00' is unlike the dates above it"),
        (["12:00"], HOURS, "holds clock times, but data.time.origin gives dates"),
        (["2024-03-01T10:00Z"], HOURS, "holds dates with a time zone, but data.time.origin gives dates"),
        (["45352"], HOURS, "format a spreadsheet's serial numbers as dates"),
        (["23:50", "0:10"], HOURS | {"origin": "first"}, "m.csv:3: column 'time': this clock time is earlier"),
        (["12:30.5"], HOURS | {"origin": "0:00"}, "set data.time.clock: minutes_seconds"),
    ],
)
def test_doubtful_times_are_refused(folder, times, settings, message):
    assert message in folder.error(table(*times), time=settings)


def test_clock_times_and_durations(folder):
    text = table("9:30", "10:00:30")
    assert folder.columns(text, time={"unit": "minutes", "origin": "09:00"})["time"] == [30, 60.5]
    text = table("75:30", "-0:15")
    assert folder.columns(text, time={"unit": "h", "clock": "hours_minutes"})["time"] == [75.5, -0.25]
    assert folder.columns(text, time={"unit": "s", "clock": "minutes_seconds"})["time"] == [4530, -15]


def test_a_date_column_joins_the_clock_time_or_stands_for_it(folder):
    assert folder.columns("Date,Time,y\n2024-03-01,23:30,1\n2024-03-02,0:30,2\n", time=HOURS)["time"] == [23.5, 24.5]
    assert "'45352 9:00' is not a date" in folder.error("date,time,y\n45352,9:00,1\n", time=HOURS)
    assert folder.columns("Date,y\n2024-03-02,1\n", time=HOURS)["time"] == [24]
    assert folder.columns("time y\n2024-03-02 01:00 1\n", time=HOURS)["time"] == [25]


def test_time_zones_span_a_change_of_the_clocks(folder):
    times = pd.to_datetime(["2024-03-31 01:00", "2024-03-31 04:00"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"time": times, "y": 1})
    assert folder.columns(measurements=frame, time={"unit": "h", "origin": "2024-03-31T00:00Z"})["time"] == [0, 2]


RUNS = "experiment,time,y\na,2024-03-03,1\na,2024-03-02,1\nb,2024-03-05,1\n"


def test_each_experiment_counts_from_its_earliest_row_in_every_table(folder):
    tables = folder.tables(
        RUNS,
        inputs=folder.write("i.csv", "time,dose\n2024-03-01,1\n2024-03-09,2\n"),
        validation=folder.write("v.csv", "experiment,time,y\nb,2024-03-08,1\n"),
        time={"unit": "d", "origin": "first"},
    )
    times = {role: own.numbers("time").tolist() for role, own in tables.items()}
    assert times == {"measurements": [1, 0, 0], "inputs": [-1, 7, -4, 4], "validation": [3]}
    assert tables["inputs"].labels("experiment").tolist() == ["a", "a", "b", "b"]


def test_the_origin_can_be_a_column_of_the_experiments(folder):
    options = {"experiments": "e.csv", "time": {"unit": "d", "origin": "begun"}}
    folder.write("e.csv", "experiment,Begun\na,2024-03-01\nb,2024-03-04 12:00\n")
    assert folder.columns(RUNS, **options)["time"] == [2, 1, 0.5]
    folder.write("e.csv", "experiment,Begun\na,2024-03-01\nb,\n")
    assert "m.csv:4: this experiment has no 'begun'" in folder.error(RUNS, **options)


def test_the_origin_never_moves_as_a_file_grows(folder):
    options = {"time": {"unit": "d", "origin": "first"}, "growing": True}
    assert folder.columns(table("2024-03-02", "2024-03-04") + "2024-03-0", **options)["time"] == [0, 2]
    assert "m.csv:3: this row is earlier than its experiment's first" in folder.error(RUNS, **options)


@pytest.mark.parametrize(("unit", "first", "warns"), [("h", 45352, True), ("d", 45352, False), ("h", 12, False)])
def test_serial_dates_in_another_unit_than_days_bring_a_warning(folder, unit, first, warns):
    assert folder.columns(table(first, 45353.5), time={"unit": unit, "origin": "first"})["time"] == [0, 45353.5 - first]
    assert ("serial dates" in folder.notices) == warns
