"""How the time to read a table grows with its rows, beside pandas reading the same file.

    python benchmarks/reading.py [SMALL_ROWS]

Each form is read at SMALL_ROWS (100,000) and at ten times as many; a workbook at a tenth of both. Times are CPU
seconds. The run fails if the time per row more than doubles.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitsweep.config.source import ConfigSource
from fitsweep.data.dataset import Dataset
from fitsweep.study.tables import read_tables

MOST_GROWTH = 20


class Form(NamedTuple):
    name: str
    reshape: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame
    dialect: dict[str, str] | None = None
    settings: dict[str, Any] | None = None
    suffix: str = ".csv"


def with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(time=pd.Timestamp("2024-03-01") + pd.to_timedelta(frame.index, "s"))


FORMS = (
    Form("CSV"),
    Form("Semicolons, decimal commas, NA", dialect={"sep": ";", "decimal": ",", "na_rep": "NA"}),
    Form("Long form", lambda frame: frame[: len(frame) // 2].melt(["experiment", "time"])),
    Form("Dates", with_dates, settings={"time": {"unit": "h", "origin": "first"}}),
    Form("xlsx", suffix=".xlsx"),
)


def measurements(rows: int) -> pd.DataFrame:
    row, (y, z) = np.arange(rows), np.random.default_rng(0).uniform(0, 10, (2, rows)).round(5)
    return pd.DataFrame({"experiment": row // 1000, "time": row % 1000 / 8, "y": y, "z": np.where(z < 1, np.nan, z)})


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def time_reading(form: Form, rows: int, folder: Path) -> tuple[float, float]:
    """For fitsweep, from the file to tables joined by experiment; and for pandas, told the dialect."""
    file, frame, dialect = folder / f"table{form.suffix}", form.reshape(measurements(rows)), form.dialect or {}
    if form.suffix == ".xlsx":
        frame.to_excel(file, index=False)
        theirs = cpu_seconds(lambda: pd.read_excel(file))
    else:
        frame.to_csv(file, index=False, **dialect)
        theirs = cpu_seconds(
            lambda: pd.read_csv(file, sep=dialect.get("sep", ","), decimal=dialect.get("decimal", "."))
        )
    data = {"measurements": file, **(form.settings or {})}
    source = ConfigSource({"model": {"outputs": {"y": "k*time", "z": "k"}}, "parameters": {"k": 1}, "data": data})

    def read() -> None:
        table = Dataset(read_tables(source), {}).measurements
        assert not table.faults and len(table) == (rows // 2 if "value" in frame else rows)

    return cpu_seconds(read), theirs


def main(small: int = 100_000) -> int:
    print("| Form | Rows | Seconds | At ten times the rows | Growth | pandas, at ten times |\n" + "|---" * 6 + "|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            rows = small // 10 if form.suffix == ".xlsx" else small
            _, (few, _), (many, theirs) = (time_reading(form, count, Path(folder)) for count in (100, rows, 10 * rows))
            worst = max(worst, many / few)
            print(f"| {form.name} | {rows:,} | {few:.2f} | {many:.1f} | {many / few:.1f} | {theirs:.2f} |", flush=True)
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
