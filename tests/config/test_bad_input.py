"""Whatever is wrong with a config or its tables is reported before any fitting: exit 2, with file and line."""

import pandas as pd
import pytest

from fitsweep.config.schema import Config
from fitsweep.config.source import LARGEST_MODEL, ConfigSource
from fitsweep.errors import InputError
from support import study_of

CONFIG = """\
model:
  define:
    rate: k*NO
  odes:
    NO: -rate
  initial: {NO: 1}
data:
  measurements: m.csv
parameters:
  k: {guess: 1e-3, bounds: [0, 10]}
"""
TABLE = "time,NO\n1,0.5\n2,0.25\n"


@pytest.fixture
def refusal(cli, tmp_path):
    def call(config=CONFIG, table=TABLE, *options):
        (tmp_path / "c.yaml").write_text(config, "utf-8")
        (tmp_path / "m.csv").write_text(table, "utf-8")
        outcome = cli("check", "c.yaml", *options)
        assert (outcome.status, outcome.out) == (2, "")
        assert {file.name for file in tmp_path.iterdir()} == {"c.yaml", "m.csv"}
        return outcome.err

    return call


@pytest.mark.parametrize(
    ("old", "new", "place", "advice"),
    [
        ("odes:", "ode:", "c.yaml:4: model.ode: unknown key", "Did you mean 'odes'?"),
        ("guess", "gess", "c.yaml:10: parameters.k.gess: unknown key", "Did you mean 'guess'?"),
        ("-rate", "-rates", "c.yaml:5: model.odes.NO: unknown name 'rates'", "Did you mean 'rate'?"),
        ("k*NO", "expp(k)", "c.yaml:3: model.define.rate: unknown function", "Did you mean 'exp'?"),
        ("k*NO", "k*a\n    a: rate", "c.yaml:3: model.define.rate: the definition is circular", "rate -> a -> rate"),
        ("k*NO", "open('x', 'w')", "c.yaml:3: model.define.rate: cannot read the formula", "is not allowed"),
        ("m.csv", "M.csv", "c.yaml:8: data.measurements: there is no file M.csv", "Did you mean 'm.csv'?"),
        ("m.csv", "{file: m.csv}", "c.yaml:8: data.measurements: this should be a file name", "data.sheet"),
        ("m.csv", "m.csv\n  sheet: {input: A}", "c.yaml:9: data.sheet.input: ", "Did you mean 'inputs'?"),
        ("m.csv", "m.csv\n  decimal: comma", "c.yaml:9: data.decimal: 'comma' is not a choice", "., ,"),
        ("m.csv", "m.csv\n  encoding: greek!?x", "c.yaml:9: data.encoding: ", "cp1253"),
        ("m.csv", "m.csv\n  time: {unit: hors}", "c.yaml:9: data.time.unit: 'hors' is not a unit", "min"),
        ("1e-3", "11", "c.yaml:10: parameters.k.guess: 11 is outside the bounds [0, 10]", "widen"),
        ("1e-3", "fast", "c.yaml:10: parameters.k.guess: this should be a number", "'fast'"),
        ("-rate", "-rate\n    NO: 0", "c.yaml:6: model.odes: 'NO' is given twice", "first on line 5"),
    ],
)
def test_a_wrong_config(refusal, old, new, place, advice):
    message = refusal(CONFIG.replace(old, new))
    assert place in message
    assert advice in message


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("day,NO\n1,2\n", "m.csv: there is no column 'time' among"),
        ("time,N2O\n1,2\n", "is a state, definition or output of the model (NO, rate). Rename a column, or map it"),
        ("time,NO\n1,2\n2,<0.05\n", "m.csv:3: column 'NO': '<0.05' is not a number"),
        ("time,NO\n1,2\n,3\n", "m.csv:3: this row has a measurement but no 'time'"),
        ("time,NO,NO_sd\n1,2,0\n", "m.csv:2: 'NO_sd' must be filled in and above zero"),
    ],
)
def test_a_wrong_table(refusal, table, message):
    assert message in refusal(CONFIG, table)


def test_a_wrong_override_is_blamed_rather_than_the_file(refusal):
    assert "--set parameters.k.guess=20: " in refusal(CONFIG, TABLE, "--set", "parameters.k.guess=20")


def test_a_missing_config(cli):
    outcome = cli("check", "absent.yaml")
    assert outcome.status == 2
    assert "there is no file absent.yaml" in outcome.err


@pytest.mark.parametrize("section", LARGEST_MODEL)
def test_a_model_past_the_limit(section):
    entries = {section: {f"x{index}": 1 for index in range(LARGEST_MODEL[section] + 1)}}
    config = entries if section == "parameters" else {"model": entries}
    for sections in (config, {"sweep": {"models": {"big": config}}}):
        with pytest.raises(InputError, match=f"{section}: there are .* the limit is {LARGEST_MODEL[section]:,}"):
            ConfigSource({"data": {"measurements": "m.csv"}, **sections})


def test_a_name_is_the_same_however_its_accents_are_stored():
    data = {"measurements": pd.DataFrame({"x": [1, 2], "y": [2, 4]})}
    study = study_of({"model": {"outputs": {"y": "é*x"}}, "data": data, "parameters": {"e\u0301": 1}})
    assert study.plan.parameters == ("é",)


def test_the_reading_options_survive_json_and_an_expansion():
    options = {"sheet": 2024, "decimal": ",", "encoding": "Windows-1251", "missing": -999}
    options["time"] = {"unit": "h", "origin": "first"}
    frame = pd.DataFrame({"y": [1]})
    source = ConfigSource({}, expand=lambda raw, file: {"data": {"measurements": frame, **options}})
    assert source.tables["measurements"] is frame
    assert Config.parse(source.config.to_json()) == source.config
