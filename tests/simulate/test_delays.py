"""Lagged states against the closed forms of the method of steps, and against SciPy run interval by interval."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from fitsweep.errors import InputError
from fitsweep.status import Status
from simulating import Simulated, central_differences
from support import CONFIGS, fit_once, study_of

METHODS = pytest.mark.parametrize("method", ["explicit", "stiff"])
FEEDBACK = {"odes": {"x": "-k*x(time - lag)"}, "initial": {"x": "x0"}}


def series(t, k, lag, order=0):
    """x' = -k x(t - lag) from a history of 1; or, with order 1, from a history of 0 with 1 added to the rate."""
    terms = [
        (-k) ** n * np.maximum(t - (n - 1 + order) * lag, 0) ** (n + order) / math.factorial(n + order)
        for n in range(60)
    ]
    return np.sum(terms, axis=0)


def check(got, exact, tolerance=1e-6):
    assert got.failure is None
    assert got.values[:, 0] == approx(exact(got.point), abs=tolerance)
    assert got.sensitivities[:, 0] == approx(central_differences(exact, got.point, 1e-6), abs=30 * tolerance)


@METHODS
@pytest.mark.parametrize("lag", [9.0, 1.0, 0.3, 0.01, 1e-7, 0.0])
def test_linear_feedback_with_lags_long_and_short(method, lag):
    t = np.array([0, 0.45, 1.7, 3.1, 6.2])
    got = Simulated(FEEDBACK, {"k": 0.9, "lag": lag, "x0": 2.0}, t, method=method)
    assert got.values[:, 0] == approx(2 * series(t, 0.9, lag), abs=1e-6)
    # The derivative by the lag, term by term, since a difference could not be central at zero.
    by_lag = sum(
        -2 * (n - 1) * (-0.9) ** n * np.maximum(t - (n - 1) * lag, 0) ** (n - 1) / math.factorial(n - 1)
        for n in range(2, 60)
    )
    by_k = central_differences(lambda k: 2 * series(t, k[0], lag), np.array([0.9]))[:, 0]
    assert got.sensitivities[:, 0] == approx(np.column_stack([by_k, by_lag, series(t, 0.9, lag)]), abs=3e-5)
    assert got.steps < 1500


def test_polynomial_pieces_are_exact_to_rounding():
    t = np.linspace(0, 6, 61)
    got = Simulated(FEEDBACK, {"k": 1.0, "lag": 1.0, "x0": 1.0}, t)
    assert got.values[:, 0] == approx(series(t, 1, 1), abs=1e-12)


@METHODS
def test_several_lags(method):
    t = np.array([0.6, 1.9, 4.3])
    model = {"odes": {"x": "1 - a*x(time - r) - b*x(t - r - s)"}, "initial": {"x": 0}}

    def exact(p):
        return sum(
            math.comb(i + j, i)
            * (-p[0]) ** i
            * (-p[1]) ** j
            / math.factorial(i + j + 1)
            * np.maximum(t - i * p[2] - j * (p[2] + p[3]), 0) ** (i + j + 1)
            for i in range(14)
            for j in range(14)
        )

    for gap in (0.4, 0.27):
        check(Simulated(model, {"a": 0.7, "b": 0.5, "r": 0.4, "s": gap}, t, method=method), exact)


@METHODS
@pytest.mark.parametrize("width", [0.01, 0.5])
def test_a_fitted_pulse_echoes(method, width):
    t = np.array([1.1, 2.05, 4.4])
    model = {"odes": {"x": f"(at <= time < at + {width})/{width} - k*x(time - lag)"}, "initial": {"x": 0}}
    got = Simulated(model, {"k": 0.8, "lag": 0.5, "at": 0.7}, t, method=method)
    check(got, lambda p: (series(t - p[2], *p[:2], 1) - series(t - p[2] - width, *p[:2], 1)) / width)


@METHODS
def test_a_thermostat_that_reads_late(method):
    t = np.array([1.2, 2.2, 7.9])
    model = {"odes": {"x": "u if x(time - lag) < level else -u"}, "initial": {"x": 0}}

    def triangle(p):
        phase = (t - p[2] / p[0] + p[1]) % (4 * p[1])
        return p[2] + p[0] * (p[1] - np.abs(phase - 2 * p[1]))

    check(Simulated(model, {"u": 1.0, "lag": 0.3, "level": 1.05}, t, method=method), triangle)


@METHODS
def test_a_lagged_output_with_another_start_and_a_lag_per_experiment(method):
    t, pipe = np.array([-0.8, 0.5, 3.0] * 2), np.repeat([1.0, 2.0], 3)
    model = {"odes": {"x": "-k*x"}, "initial": {"x": 1}, "outputs": {"y": "x(time - pipe/speed)"}, "start": -1}
    got = Simulated(
        model, {"k": 0.6, "speed": 2.5}, {"experiment": pipe, "time": t, "pipe": pipe}, ["y"], method=method
    )
    check(got, lambda p: np.exp(-p[0] * np.maximum(t + 1 - pipe / p[1], 0)))


def by_steps(rates, start, lag, t, method="DOP853"):
    pieces = [lambda _: np.array(start, dtype=float)]
    for first in np.arange(0, t.max(), lag):
        past = pieces[-1]
        options = {"args": (past,), "dense_output": True, "rtol": 1e-11, "atol": 1e-13}
        pieces.append(
            solve_ivp(
                lambda t, y, past: rates(y, past(t - lag)), (first, first + lag), past(first), method, **options
            ).sol
        )
    return np.array([pieces[math.ceil(moment / lag)](moment)[0] for moment in t])


def test_a_stiff_model_changes_over():
    t = np.array([0.5, 3.3, 7.7])
    model = {"odes": {"x": "x*(1 - y(time - lag))", "y": "fast*(x - y)"}, "initial": {"x": 0.2, "y": 0.2}}
    got = Simulated(model | {"constants": {"fast": 1e5}}, {"lag": 1.5}, t)

    def rates(now, then):
        return [now[0] * (1 - then[1]), 1e5 * (now[0] - now[1])]

    assert got.values[:, 0] == approx(by_steps(rates, [0.2, 0.2], 1.5, t, "LSODA"), rel=2e-6)
    slopes = central_differences(lambda p: by_steps(rates, [0.2, 0.2], p[0], t, "LSODA"), got.point, 1e-3)
    assert got.sensitivities[:, 0] == approx(slopes, rel=1e-4, abs=1e-6)
    assert got.steps < 3000


def test_a_negative_lag_is_a_status_and_leaves_no_trace():
    got = Simulated(FEEDBACK, {"k": 1.0, "lag": 0.5, "x0": 1.0}, [2.0])
    assert got.simulator.predict(np.array([1, -0.5, 1])).failure == Status.NEGATIVE_LAG
    got.simulator.predict(np.array([3, 0.01, 1]))
    assert got.simulator.predict(got.point).values[0] == got.values[0, 0]


def test_the_example_fitted_and_swept(run):
    t, measured = pd.read_csv(CONFIGS / "blowflies/measurements.csv").to_numpy().T
    best = run("blowflies", sweep={"starts": 4}).best()
    births, deaths, crowding, lag = best.estimate.values

    def rates(now, then):
        return births * then * np.exp(-then / crowding) - deaths * now

    assert best.loss == approx(np.sum(np.log(by_steps(rates, [100], lag, t) / measured) ** 2), rel=1e-6)
    assert best.estimate.values == approx([8, 0.175, 450, 14.8], rel=0.1)
    swept = run("blowflies", sweep={"values": {"maturation": [13, lag, 17]}}).fits.loss.values.ravel()
    assert swept[1] == approx(float(best.loss), rel=1e-6)
    assert min(swept[0], swept[2]) > 2 * best.loss


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"odes": {"x": "k*x(1 - x)"}}, r"model.odes.x: a state can only be called as .* To multiply, write x\*"),
        ({"odes": {"x": "k*x(time/2)"}}, "can only be called as"),
        ({"odes": {"x": "k*x(time - x)"}}, "can only be called as"),
        ({"odes": {"x": "k*x(time - (time > 1))"}}, "can only be called as"),
        ({"odes": {"x": "k*x(time + 1)"}}, "the future of 'x'"),
        ({"initial": {"x": "x(time - 1)"}}, "an initial value cannot use the state 'x'"),
        ({"equilibrate": True}, "cannot be combined with steady states"),
    ],
)
def test_mistakes_are_named(change, message):
    model = {"odes": {"x": "k*x(time - 1)"}, "initial": {"x": 1}} | change
    with pytest.raises(InputError, match=message):
        study_of(
            {"model": model, "data": {"measurements": pd.DataFrame({"time": [1], "x": [1]})}, "parameters": {"k": 1}}
        )


def test_a_constraint_on_a_lagged_state():
    config = {
        "model": {"odes": {"x": "-k*x"}, "initial": {"x": 1}},
        "data": {"measurements": pd.DataFrame({"time": [1.0, 3.0], "x": [0.1, 0.001]})},
        "parameters": {"k": {"guess": 0.1, "bounds": [0, 9]}},
    }
    assert fit_once(config, constraints=["x(time - 1) >= 0.25"]).estimate == approx([math.log(2)], rel=1e-5)


def test_steps_outgrow_a_tiny_lag_at_a_tight_tolerance():
    t = np.array([0.45, 6.2])
    solver = {"method": "stiff", "rtol": 1e-11, "max_steps": 5000}
    simulator = Simulated(FEEDBACK, {"k": 1.0, "lag": 1.0, "x0": 1.0}, t, **solver).simulator
    for lag in np.geomspace(1e-10, 1e-7, 16):
        assert simulator.predict(np.array([1.4, lag, 1])).values == approx(series(t, 1.4, lag), abs=1e-9)
