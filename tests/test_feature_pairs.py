"""Every two features go through check, a run, show and report together: they work, or are refused by name.

A new feature gets an entry in FEATURES, and one in REFUSED for each feature that it cannot work with.
"""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep
from fitsweep.report.plots import figures

# A tank with a feed s and a first-order loss k, which starts from 5.
TRUTH = {"k": 0.5, "s": 1.0}
TIMES = np.arange(1, 17) / 2

PYTHON_MODEL = """
import numpy as np

def tank(time, k, s):
    return s/k + (5 - s/k)*np.exp(-k*time)
"""


def level(time):
    return 2 + 3 * np.exp(-0.5 * time)


def readings(times, experiment="a"):
    scatter = 2e-4 * np.sin(1e3 * np.arange(len(times)) ** 2 + ord(experiment))
    return pd.DataFrame({"experiment": experiment, "time": times, "y": level(np.array(times)) + scatter})


BASE = {
    "model": {
        "constants": {"opening": 1},
        "define": {"outflow": "k*y", "inflow": "opening*s"},
        "odes": {"y": "inflow - outflow"},
        "initial": {"y": 5},
    },
    "data": {"measurements": "measurements.csv"},
    "parameters": {"k": {"guess": 0.6, "bounds": [0.1, 2]}, "s": {"guess": 1.2, "bounds": [0.1, 5]}},
    "sweep": {"starts": 2},
}

# What each adds to the config; "rows" go to the measurements.
FEATURES = {
    "noise formula": {"model": {"noise": {"y": "0.001*sqrt(y)"}}},
    "prior": {"parameters": {"k": {"prior": {"normal": [0.5, 1]}}}},
    "robust errors": {"objective": {"name": "likelihood", "distribution": "cauchy", "transform": "log"}},
    "lag": {"model": {"define": {"outflow": "k*y(time - 0.005)"}}},
    "switch": {"model": {"define": {"inflow": "opening*s*(time < 100 or y > 0)"}}},
    "measured at rest": {"rows": readings([math.inf])},
    "starts at rest": {"model": {"equilibrate": {"with": {"opening": 2.5}}}},
    "constraint": {"constraints": ["k <= s"]},
    "per experiment": {"parameters": {"s": {"per": "experiment"}}},
    "two experiments": {"rows": readings(TIMES, "b"), "sweep": {"subsets": ["each", "all"]}},
    "derived and held out": {"derived": {"half": "log(2)/k"}, "data": {"validation": "held_out.csv"}, "trace": True},
    "window": {"track": {"window": 4}},
    "Python model": {"model": {"python": "model.py:tank"}},
    "values": {"sweep": {"values": {"s": [1, 1.001]}}},
    "estimators": {"sweep": {"estimators": ["trust_region", {"name": "scipy", "method": "SLSQP"}]}},
    "objectives": {"sweep": {"objectives": ["least_squares", "likelihood"]}},
    "models": {"sweep": {"models": {"plain": {}, "narrow": {"parameters": {"k": {"bounds": [0.2, 1]}}}}}},
    "bootstrap": {"sweep": {"replicates": 2}},
    "synthetic": {"sweep": {"replicates": {"method": "synthetic", "count": 2, "truth": TRUTH, "noise": 2e-4}}},
}

# Both settle the same key, so they are no pair.
ALTERNATIVES = [{"bootstrap", "synthetic"}, {"robust errors", "objectives"}]

# With words that the refusal must hold.
REFUSED = {
    ("lag", "measured at rest"): "lagged states cannot be combined with steady states",
    ("lag", "starts at rest"): "lagged states cannot be combined with steady states",
    ("lag", "window"): "lagged states",
    ("measured at rest", "window"): "time",
    ("two experiments", "window"): "one series",
    ("window", "bootstrap"): "sweep.replicates",
    ("constraint", "estimators"): "cannot keep to constraints",
    ("noise formula", "Python model"): "a Python model takes only",
    ("lag", "Python model"): "a Python model takes only",
    ("switch", "Python model"): "a Python model takes only",
    ("starts at rest", "Python model"): "a Python model takes only",
}

PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if set(pair) not in ALTERNATIVES]


def merged(config, addition):
    if not (isinstance(config, dict) and isinstance(addition, dict)):
        return addition
    return config | {key: merged(config.get(key), value) for key, value in addition.items()}


def write_files(pair):
    config = BASE | {"model": {}} if "Python model" in pair else BASE
    rows = [readings(TIMES)]
    for name in pair:
        addition = dict(FEATURES[name])
        rows.append(addition.pop("rows", None))
        config = merged(config, addition)
    pd.concat(rows).to_csv("measurements.csv", index=False)
    readings([1.25, 6.25]).to_csv("held_out.csv", index=False)
    Path("model.py").write_text(PYTHON_MODEL)
    Path("sweep.yaml").write_text(json.dumps(config))


@pytest.fixture(scope="module")
def draw_only():
    """Laying out and saving a plot takes far longer than drawing it, and is the same for every feature."""
    figure = Figure()
    axes = figure.subplots()

    def draw(plot, kind):
        axes.clear()
        plot.draw(axes)
        assert axes.has_data(), plot.name
        return b""

    return draw


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
@pytest.mark.slow
def test_the_pair_works_or_is_refused_by_name(cli, monkeypatch, draw_only, pair):
    write_files(pair)
    checked = cli("check", "sweep.yaml")
    if pair in REFUSED:
        assert checked.status == 2 and REFUSED[pair] in checked.err
        return
    assert checked.status == 0, checked.err
    if "window" in pair:
        assert cli("track", "sweep.yaml", "-o", "a.zarr").status == 0
    else:
        run_sweep("sweep.yaml", "a.zarr", Compute(in_process=True), overwrite=False)

    for case in cli("show", "a.zarr", "--json").json()["cases"]:
        assert case["estimates"]["k"] == approx(TRUTH["k"], rel=0.02), case["coords"]
        assert case["identifiability"]["k"] == "identified", case["coords"]
    monkeypatch.setattr(figures, "render_plot", draw_only)
    shown, reported = cli("show", "a.zarr"), cli("report", "a.zarr")
    assert (shown.status, reported.status) == (0, 0)
    for text in (shown.out, Path("a.html").read_text("utf-8").partition("<pre>")[0]):
        assert not {"nan", "None", "±nan%"} & set(text.replace(">", " ").replace("<", " ").split())
    assert "The data determine k" in Path("a.html").read_text("utf-8")
