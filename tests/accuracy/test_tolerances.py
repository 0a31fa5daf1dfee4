"""Fits whose states are tiny, lie on a baseline or run out, against SciPy on their closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from fitsweep.api.load import load_study
from support import problem_of

INPUTS = Path(__file__).parent / "inputs"
BASELINE = 101325


def binding(t, kon, koff):
    low, high = np.sort(np.roots([1, -(51 + 1e12 * koff / kon), 50]))
    decay = np.exp(-1e-12 * kon * (high - low) * t)
    return 100 * low * (1 - decay) / (1 - low / high * decay)


@pytest.mark.parametrize(
    ("name", "closed_form", "guess"),
    [
        ("atol-picomolar", binding, [1e7, 1e-4]),
        ("large-baseline-called-exact", lambda t, a, k, c: c + a * np.exp(-k * t), [1, 1, 0.1]),
        ("sqrt-empties", lambda t, k: np.maximum(1 - k * t / 2, 0) ** 2, [0.3]),
    ],
)
def test_estimates(name, closed_form, guess):
    t, values = pd.read_csv(INPUTS / name / "data.csv").to_numpy().T
    # Without the baseline, SciPy's differences and stopping tests are sound.
    origin = np.array([0, 0, BASELINE]) if "baseline" in name else np.zeros(len(guess))
    expected, covariance = curve_fit(closed_form, t, values - origin[-1], guess)
    study = load_study(INPUTS / name / "sweep.yaml")
    fit = study.chain(study.case(0)).fit(origin + guess)
    assert (fit.estimate - origin - expected) / np.sqrt(np.diag(covariance)) == approx(0, abs=0.01)


def test_small_response():
    problem = load_study(INPUTS / "small-response-default-atol/sweep.yaml").case(0).problem
    t = problem.setup.observations.time[1::2]
    expected = 1e-13 / 2.9 * (np.exp(-0.1 * t) - np.exp(-3 * t))
    assert problem.predict(np.array([0.1, 3.0]))[1::2] == approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("baseline", [0, 101325, 1e9])
@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize(
    "model", [{"odes": {"p": "-k*(p - c)"}, "initial": {"p": "c + 0.5"}}, {"outputs": {"p": "c + 0.5*exp(-k*time)"}}]
)
def test_only_exact_fits_are_called_so(model, noise, baseline):
    t = np.linspace(0.5, 10, 20)
    values = [float(f"{value:.15g}") for value in baseline + 0.5 * np.exp(-0.5 * t) + noise * np.sin(t * t)]
    data = {"measurements": pd.DataFrame({"time": t, "p": values})}
    problem = problem_of({"model": model | {"constants": {"c": baseline}}, "data": data, "parameters": {"k": 0.5}})
    loss = problem.loss(problem.space.to_point(np.array([0.5])))
    assert problem.objective.statistics.is_exact(loss, problem.evaluation.floor) == (noise == 0)
