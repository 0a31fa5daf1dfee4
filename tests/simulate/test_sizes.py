"""Tolerances follow each state's size, whatever its unit, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special
from scipy.integrate import solve_ivp

from fitsweep.config.solver import SolverSettings
from fitsweep.errors import InputError
from fitsweep.simulate.prediction import predict
from fitsweep.simulate.simulator import Simulator
from fitsweep.status import Status
from simulating import Simulated
from support import problem_of

T = np.linspace(0.5, 8, 16)
METHODS = pytest.mark.parametrize("method", ["auto", "stiff"])
CHAIN = {"odes": {"a": "-k*a", "b": "k*(u*a - b)", "c": "k*(b/u/u - c)"}, "initial": {"a": 1, "b": 0, "c": 0}}
DECAY = {"odes": {"x": "-k*x"}, "initial": {"x": 1}}


@METHODS
@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("hour", [1e-15, 1e15])
def test_chain_in_any_units(method, unit, hour):
    got = Simulated(CHAIN | {"constants": {"u": unit}}, {"k": 1 / hour}, T * hour, method=method)
    assert got.values[:, 2] * unit == approx(T**2 / 2 * np.exp(-T), rel=2e-6)
    assert got.sensitivities[:, 2, 0] * unit / hour == approx((T**2 - T**3 / 2) * np.exp(-T), abs=2e-5)
    assert got.steps < 500


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_lanes_in_any_units_from_their_own_starts(unit):
    starts = np.array([0.0, -1.0, 0.25, -3.0, 0.5])
    rows = {"experiment": np.repeat(list("abcde"), len(T)), "time": np.tile(T, 5)}
    got = Simulated(CHAIN | {"constants": {"u": unit}}, {"k": 1.0}, rows)
    setup = replace(got.simulator.setup, start=starts)
    age = T - starts[:, None]
    assert Simulator(setup).uses_lanes
    assert predict(setup, got.point, ["c"], T).values[..., 0] * unit == approx(age**2 / 2 * np.exp(-age), rel=1e-6)


@METHODS
def test_long_chain_from_zero(method):
    odes = {"x0": "-k*x0"} | {f"x{i}": f"k*(x{i - 1} - x{i})" for i in range(1, 15)}
    got = Simulated({"odes": odes, "initial": dict.fromkeys(odes, 0) | {"x0": 1e-12}}, {"k": 3.0}, T, method=method)
    assert got.values[:, -1] * 1e12 == approx((3 * T) ** 14 / special.factorial(14) * np.exp(-3 * T), abs=1e-7)


@METHODS
@pytest.mark.parametrize("people", [1, 1.4e9])
def test_seed_that_grows(method, people):
    model = {"constants": {"n": people}, "odes": {"i": "r*i*(1 - i/n)"}, "initial": {"i": "3e-8*n"}}
    got = Simulated(model, {"r": 3.0}, T, method=method)
    assert got.values[:, 0] / people == approx(special.expit(special.logit(3e-8) + 3 * T), rel=2e-5, abs=0)


@METHODS
@pytest.mark.parametrize("people", [1, 1.4e9])
def test_epidemic_from_a_seed(method, people):
    odes = {"s": "-b*s*i/n", "e": "b*s*i/n - 4*e", "i": "4*e - 2*i", "r": "2*i"}
    initial = {"s": "n", "e": 0, "i": "3e-8*n", "r": 0}
    got = Simulated({"constants": {"n": people}, "odes": odes, "initial": initial}, {"b": 9.0}, T, method=method)

    def rates(_, y):
        s, e, i, _ = y
        return [-9 * s * i, 9 * s * i - 4 * e, 4 * e - 2 * i, 2 * i]

    expected = solve_ivp(rates, (0, 8), [1, 0, 3e-8, 0], "DOP853", T, rtol=1e-12, atol=1e-22).y.T
    assert got.values / people == approx(expected, rel=3e-5, abs=0)


@METHODS
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_oscillation_through_zero(method, unit):
    model = {"constants": {"u": unit}, "odes": {"x": "v/u", "v": "-u*w^2*x"}, "initial": {"x": 0, "v": "u*w"}}
    got = Simulated(model, {"w": 3.0}, T, method=method)
    assert got.values[:, 0] == approx(np.sin(3 * T), abs=1e-5)
    assert got.steps < 1000


@METHODS
def test_regrowth_from_a_deep_trough(method):
    got = Simulated({"odes": {"n": "r*n*(time - 4)"}, "initial": {"n": 1e9}}, {"r": 4.0}, T, method=method)
    assert got.values[:, 0] == approx(1e9 * np.exp(2 * T * (T - 8)), rel=1e-4, abs=0)


@METHODS
def test_decay_measured_over_many_decades(method):
    data = {"measurements": pd.DataFrame({"time": T, "x": np.exp(-4 * T)})}
    problem = problem_of({"model": DECAY, "data": data, "parameters": {"k": 4.0}}, solver={"method": method})
    assert problem.predict(np.array([4.0])) == approx(np.exp(-4 * T), rel=2e-5, abs=0)
    got = Simulated(DECAY | {"outputs": {"y": "log(x)"}}, {"k": 4.0}, T, ["y"], method=method)
    assert got.values[:, 0] == approx(-4 * T, abs=2e-5)


@METHODS
def test_small_change_on_a_baseline(method):
    got = Simulated({"odes": {"p": "-k*(p - 101325)"}, "initial": {"p": 101325.5}}, {"k": 1.0}, T, method=method)
    assert got.values[:, 0] - 101325 == approx(0.5 * np.exp(-T), abs=1e-6)


@METHODS
def test_states_that_are_zero_or_only_rounding(method):
    odes = {"x": "-k*x", "y": "-k*y", "noise": "x/3 - y", "absent": "k*absent", "p": "dose*x - p", "q": "p - q"}
    initial = dict.fromkeys(odes, 0) | {"x": 1, "y": 1 / 3}
    got = Simulated({"odes": odes, "initial": initial}, {"k": 1.0, "dose": 0.0}, T, method=method)
    assert got.values[:, 2:] == approx(0, abs=1e-13)
    assert got.sensitivities[:, -1, 1] == approx(T**2 / 2 * np.exp(-T), abs=1e-5)
    assert got.steps < 1500


@METHODS
def test_state_that_leaves_zero_at_a_kink(method):
    model = {"odes": {"x": "k", "over": "1e-12*max(x - 2.2, 0)"}, "initial": {"x": 0, "over": 0}}
    got = Simulated(model, {"k": 1.0}, T, method=method)
    assert got.values[:, 1] * 1e12 == approx(np.maximum(T - 2.2, 0) ** 2 / 2, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_steady_state_in_any_units(unit):
    odes = {"a": "b/u - k*a*a", "b": "u*k*a*a - b"}
    got = Simulated({"constants": {"u": unit}, "odes": odes, "initial": {"a": 3, "b": 0}}, {"k": 2.0}, [np.inf])
    assert got.values[0] / [1, unit] == approx([1, 2], rel=1e-7)
    assert got.sensitivities[0, 0, 0] == approx(-0.2, rel=1e-5)


@METHODS
def test_far_origin(method):
    start = 1.7e9
    pulse = {"start": start, "odes": {"x": "(1 if time < 1700000002 else 0) - k*x"}, "initial": {"x": 0}}
    got = Simulated(pulse, {"k": 1.0}, start + T, method=method)
    assert got.values[:, 0] == approx(np.exp(-np.maximum(T - 2, 0)) - np.exp(-T), abs=1e-6)
    lagged = {"start": start, "odes": {"x": "-k*x(time - 1)"}, "initial": {"x": 1}}
    got = Simulated(lagged, {"k": 1.0}, start + np.arange(1.0, 5), method=method)
    assert got.values[:, 0] == approx([0, -1 / 2, -1 / 6, 5 / 24], abs=1e-5)


def test_atol_by_state():
    model = {"odes": {"x": "-k*x", "y": "0"}, "initial": {"x": 1, "y": 1}}
    steps = [Simulated(model, {"k": 5.0}, [8.0], atol=atol).steps for atol in ({"x": 1e-3}, {"y": 1e-3}, {"x": 1e-30})]
    assert steps == sorted(set(steps))
    with pytest.raises(InputError, match=r"not a state.*level"):
        SolverSettings.parse({"atol": {"levl": 1e-3}}).check_states(["level"])


@METHODS
@pytest.mark.parametrize("root", ["sqrt(y)", "y^0.5", "sqrt(2*g*y)", "y^n"])
def test_tank_that_empties(method, root):
    constants = {"g": 0.5, "n": 0.5}
    model = {"constants": constants, "odes": {"y": f"-k*{root}"}, "initial": {"y": 1}, "outputs": {"q": "sqrt(4*y)"}}
    got = Simulated(model, {"k": 0.47}, T, ["y", "q"], method=method)
    rest = np.maximum(1 - 0.235 * T, 0)
    assert got.values == approx(np.column_stack([rest**2, 2 * rest]), abs=2e-5)
    assert got.sensitivities[:, 0, 0] == approx(-T * rest, abs=1e-4)


def test_fitted_order_below_one():
    got = Simulated({"odes": {"y": "-y^n"}, "initial": {"y": 1}}, {"n": 0.3}, T)

    def exact(n):
        return np.maximum(1 - (1 - n) * T, 0) ** (1 / (1 - n))

    assert got.values[:, 0] == approx(exact(0.3), abs=1e-7)
    assert got.sensitivities[:, 0, 0] == approx((exact(0.30001) - exact(0.29999)) / 2e-5, abs=1e-4)


@METHODS
def test_two_tanks_that_level(method):
    model = {"odes": {"a": "-k*sqrt(a - b)", "b": "k*sqrt(a - b)"}, "initial": {"a": 2, "b": 1}}
    got = Simulated(model, {"k": 0.3}, T, method=method)
    rest = np.maximum(1 - 0.3 * T, 0)
    assert got.values[:, 0] == approx(1.5 + rest**2 / 2, abs=1e-6)
    assert got.sensitivities[:, 0, 0] == approx(-T * rest, abs=2e-3)


@pytest.mark.parametrize("rate", ["-k*sqrt(y) - 0.1", "-sqrt(-k*y)"])
def test_root_of_a_truly_negative_value_fails(rate):
    assert Simulated({"odes": {"y": rate}, "initial": {"y": 1}}, {"k": 0.5}, T).failure == Status.NON_FINITE
