import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from pytest import approx

from fitsweep import InputError
from fitsweep.model import python_model
from support import as_config, example_path, problem_of, study_of

DECAY = """
import numpy as np
open("was_run", "w").close()

def decay(time, k, amount, offset=0.0):
    if k > 5:
        raise ValueError(f"k = {k:.0f} is too fast")
    return amount * np.exp(-k * time) + offset
"""
TIME = np.tile(np.arange(1.0, 7), 2)
MEASURED = pd.DataFrame(
    {
        "experiment": np.repeat([1, 2], 6),
        "time": TIME,
        "y": np.repeat([3, 5], 6) * np.exp(-0.4 * TIME) + 0.01 * np.sin(9 * TIME),
    }
)
CONFIG = {
    "model": {"python": "model.py:decay"},
    "data": {"measurements": MEASURED, "experiments": pd.DataFrame({"experiment": [1, 2], "amount": [3, 5]})},
    "parameters": {"k": {"guess": 0, "bounds": [0, 9]}},
}


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(DECAY)


def test_it_agrees_with_the_same_model_as_a_formula(run):
    outside, formula = (
        run(CONFIG, model=model).summary()["cases"][0]
        for model in (CONFIG["model"], {"outputs": {"y": "amount*exp(-k*time)"}})
    )
    assert outside["estimates"] == approx(formula["estimates"])
    assert outside["standard_errors"] == approx(formula["standard_errors"], rel=1e-5)


def test_an_exception_fails_that_fit_alone_and_is_kept(run):
    results = run(CONFIG, sweep={"starts": [{"k": 1}, {"k": 7}, {"k": 0.2}]})
    assert results.to_dataframe().status.tolist() == ["converged", "model_error", "converged"]
    assert results.fits.message.values.tolist() == ["", "ValueError: k = 7 is too fast (model.py, line 7)", ""]
    assert "k = 7 is too fast" in results.text_report()


def test_stored_code_runs_only_when_asked(cli, run, client):
    shutil.copytree(run(CONFIG).path, "whole.zarr")
    shutil.copytree("whole.zarr", "bare.zarr")
    del zarr.open_group("bare.zarr")["analysis"]
    Path("model.py").unlink()
    Path("was_run").unlink(missing_ok=True)
    python_model._trusted.clear()
    python_model._module.cache_clear()

    for archive in ("whole.zarr", "bare.zarr"):
        assert cli("show", archive, "--json").json()["cases"][0]["estimates"]["k"] == approx(0.4, abs=0.01)
        for arguments in (["show"], ["query", "--where", "minimum == 0"], ["report"], ["report", "--text"]):
            assert cli(arguments[0], archive, *arguments[1:]).status == 0
    assert "Plot: fit 1" in Path("whole.html").read_text("utf-8")
    commands = (["simulate"], ["design"], ["profile", "--scheduler", client.scheduler.address])
    for command in commands:
        refused = cli(*command, "whole.zarr")
        assert (refused.status, "--run-code" in refused.err) == (2, True)
    assert not Path("was_run").exists()
    assert [cli(*command, "whole.zarr", "--run-code").status for command in commands] == [0, 0, 0]
    assert Path("was_run").exists()


@pytest.mark.slow
def test_the_diffusion_example_recovers_its_truth(run):
    model = as_config("diffusion")["model"] | {"python": f"{example_path('diffusion').parent / 'model.py'}:uptake"}
    limits = run("diffusion", model=model).summary()["cases"][0]["limits"]
    assert limits["D"][0] < 0.05 < limits["D"][1]
    assert limits["swelling"][0] < 2 < limits["swelling"][1]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"model": {"python": "model.py:decoy"}}, "has no function 'decoy'"),
        ({"model": {"python": "model.py"}}, "write the file and the function"),
        ({"data": {"measurements": MEASURED}}, "model.python: unknown name 'amount'"),
        (
            {"model": {}, "sweep": {"models": {"a": {"model": CONFIG["model"]}}}, "data": {"measurements": MEASURED}},
            "sweep.models.a.model.python: unknown name 'amount'",
        ),
        ({"model": CONFIG["model"] | {"define": {"z": "k"}}}, "model.define: a Python model takes only"),
        ({"constraints": "y < 1"}, "comes from"),
        ({"data": {"measurements": MEASURED[["experiment", "time"]]}}, "is left for the Python model to predict"),
        (
            {"data": {"measurements": MEASURED, "inputs": pd.DataFrame({"time": [0], "amount": [1]})}},
            "model.python: 'amount' is computed from a table",
        ),
        ({"derived": {"twice": "2*y"}}, "comes from the Python model"),
        ({"estimator": "quasilinearization"}, "needs equations"),
    ],
)
def test_bad_input(sections, words):
    with pytest.raises(InputError, match=words):
        study_of(CONFIG, **sections)


def test_arguments_mean_what_they_do_in_formulas():
    Path("wave.py").write_text("import numpy as np\ndef wave(t, k, pi, y0):\n    return y0 + np.sin(pi*k*t)\n")
    measurements = pd.DataFrame({"time": [1.0, 2.0], "y0": [10.0, 20.0], "y": [0.0, 0.0]})
    problem = problem_of(CONFIG, model={"python": "wave.py:wave"}, data={"measurements": measurements})
    assert problem.simulator.predict(np.array([0.25])).values == approx([10 + 0.5**0.5, 21])


def test_a_python_model_and_formulas_can_be_rivals_either_way_round():
    function, formula = CONFIG["model"], {"outputs": {"y": "amount/(1 + k*time)"}}
    expected = {"function": 3 * np.exp(-0.5), "formula": 2}
    for shared, rivals in (
        (function, {"function": {}, "formula": {"model": formula}}),
        (formula, {"function": {"model": function}, "formula": {}}),
    ):
        study = study_of(CONFIG, model=shared, sweep={"models": rivals})
        for case in map(study.case, range(2)):
            assert case.problem.simulator.predict(np.array([0.5])).values[0] == approx(expected[case.coords["model"]])


@pytest.mark.parametrize("bounds", [{"bounds": [1.7e9 - 10, 1.7e9 + 20]}, {}])
def test_slopes_by_a_parameter_with_a_far_origin(bounds):
    Path("peak.py").write_text("import numpy as np\ndef peak(time, t0):\n    return np.exp(-((time - t0) ** 2))\n")
    since = np.linspace(-2, 2, 9)
    data = {"measurements": pd.DataFrame({"time": 1.7e9 + since, "y": 1.0})}
    config = {"model": {"python": "peak.py:peak"}, "data": data, "parameters": {"t0": {"guess": 1.7e9, **bounds}}}
    slopes = problem_of(config).simulator.predict(np.array([1.7e9])).sensitivities[:, 0]
    assert slopes == approx(2 * since * np.exp(-(since**2)), abs=2e-4)
