"""Several experiments in the lanes of a vector, against closed forms."""

import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep.model.derivatives import SLOPES
from fitsweep.status import Status
from simulating import Simulated


def simulated(rate, parameters, sizes, times, initial=1, **solver):
    """An experiment for each of `sizes`, which the formulas know as c. `times` has an array for each."""
    numbers = np.repeat(np.arange(len(sizes)), [len(series) for series in times])
    data = {"experiments": pd.DataFrame({"experiment": range(len(sizes)), "c": sizes})}
    rows = {"experiment": numbers, "time": np.concatenate(times)}
    got = Simulated({"odes": {"x": rate}, "initial": {"x": initial}}, parameters, rows, data=data, **solver)
    assert got.simulator.uses_lanes
    return got, np.array(sizes)[numbers], rows["time"]


@pytest.mark.parametrize("count", [3, 4, 11])
def test_experiments_of_unlike_lengths_and_speeds(count):
    times = [np.linspace(0, 1 + number, 2 + number % 4) for number in range(count)]
    got, c, t = simulated("-k*c*x^2", {"k": 0.7, "a": 2.0}, np.geomspace(0.1, 50, count), times, initial="a")
    x = 2 / (1 + 1.4 * c * t)
    assert got.values[:, 0] == approx(x, rel=1e-7)
    assert got.sensitivities[:, 0] == approx(np.column_stack([-c * t * x**2, x**2 / 4]), rel=1e-5)


def test_stiff_dense_and_empty_experiments_among_plain_ones():
    times = [np.arange(1.0, 6), np.arange(1.0, 6), np.linspace(0, 5, 500), np.zeros(1), np.arange(1.0, 4)]
    got, c, t = simulated("-k*c*(x - cos(time)) - sin(time)", {"k": 1.0}, [1, 1e7, 2, 3, 4], times, initial=2)
    assert got.values[:, 0] == approx(np.cos(t) + np.exp(-c * t), abs=1e-7)
    assert got.sensitivities[:, 0, 0] == approx(-c * t * np.exp(-c * t), abs=1e-6)
    assert 0 < got.simulator.integration.total_stiff_steps < got.steps < 500


def test_an_experiment_does_not_depend_on_its_neighbours():
    times = [np.arange(1.0, 4)] * 6
    first, _, _ = simulated("-k*c*x^2", {"k": 0.7}, [3, 1, 2], times[:3])
    second, _, _ = simulated("-k*c*x^2", {"k": 0.7}, [90, 0.1, 5, 6, 7, 3], times)
    assert first.values[:3].tolist() == second.values[-3:].tolist()


@pytest.mark.parametrize("formula", [*(f"{name}(k*c)*x" for name in SLOPES if name != "acosh"), "(k + x)^c"])
def test_every_function_in_lanes_agrees_with_the_stiff_stepper(formula):
    sizes, times = [0.2, 0.5, 0.7], [np.array([0.1])] * 3
    formula = formula.replace("k*c", "k*c*x")
    got, _, _ = simulated(formula, {"k": 0.9}, sizes, times, initial=0.8)
    for row, size in enumerate(sizes):
        model = {"odes": {"x": formula}, "initial": {"x": 0.8}, "constants": {"c": size}}
        alone = Simulated(model, {"k": 0.9}, [0.1], method="stiff", rtol=1e-11)
        assert got.values[row] == approx(alone.values[0], rel=1e-7)
        assert got.sensitivities[row] == approx(alone.sensitivities[0], rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "status"),
    [
        ("k*c*x^2", Status.BLOW_UP),
        ("log(1 - k*c*x)", Status.NON_FINITE),
        ("sqrt(1 - k*c*time)", Status.NON_FINITE),
        ("cos(1e6*k*c^4*time)", Status.TOO_MANY_STEPS),
    ],
)
def test_one_failing_experiment_gives_its_status_and_leaves_no_trace(rate, status):
    got, _, _ = simulated(rate, {"k": 1e-6}, [0.01, 2, 0.02], [np.array([0.3, 3.0])] * 3, max_steps=5000)
    assert got.failure is None
    failure, values, _ = got.simulator.predict(np.ones(1))
    assert failure == status
    assert np.isfinite(values[:2]).all() and np.isnan(values[3])
    assert got.simulator.predict(got.point).values.tolist() == got.values.ravel().tolist()


def test_the_time_limit_reaches_the_lanes():
    got, _, _ = simulated("cos(k*c*time)", {"k": 1.0}, [1, 2, 3], [np.array([1.0])] * 3)
    got.simulator.set_deadline(time.time() - 1)
    assert got.simulator.predict(np.array([1e4])).failure == Status.TIME_LIMIT
