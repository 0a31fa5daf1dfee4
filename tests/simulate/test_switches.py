"""Jumps and kinks of the rates against closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simulating import Simulated, central_differences

pytestmark = pytest.mark.parametrize("method", ["explicit", "stiff"])


def check(got, exact, tolerance=1e-6):
    assert got.failure is None
    assert got.values[:, 0] == approx(exact(got.point), abs=tolerance)
    assert got.sensitivities[:, 0] == approx(central_differences(exact, got.point, 1e-6), abs=20 * tolerance)


def single(rate, initial=0):
    return {"odes": {"x": rate}, "initial": {"x": initial}}


@pytest.mark.parametrize(
    "pulse",
    [
        "at <= time < at + 1e-3",
        "abs(time - at - 5e-4) < 5e-4",
        "(time - at - 5e-4)^2 < 25e-8",
        "heaviside(time - at) - heaviside(time - at - 1e-3)",
    ],
)
def test_a_short_pulse_is_never_missed(method, pulse):
    got = Simulated(single(f"1000*({pulse}) - 0.01*x"), {"at": 61.7}, [100.0], method=method)
    check(got, lambda p: 1e5 * np.expm1(1e-5) * np.exp(-0.01 * (100 - p)))


@pytest.mark.parametrize(
    ("condition", "width"),
    [("mod(time, 24) < 0.01", 0.01), ("sin(2*pi*time/24) > 0.9999", 24 * np.arccos(0.9999) / np.pi)],
)
def test_every_periodic_pulse_is_counted(method, condition, width):
    got = Simulated(single(f"dose if {condition} else 0"), {"dose": 3.0}, [24 * 30 - 1.0], method=method)
    check(got, lambda p: p * 30 * width, 1e-5)


def test_fitted_switch_time(method):
    t = np.array([0.5, 2.0, 4.0])
    got = Simulated(single("(u if time > on else 0) - x"), {"u": 2.0, "on": 1.3}, t, method=method)
    check(got, lambda p: -p[0] * np.expm1(-np.maximum(t - p[1], 0)))


def test_switch_exactly_at_the_start_keeps_its_derivative(method):
    got = Simulated(single("time >= on"), {"on": 0.0}, [2.0], method=method)
    assert (got.values[0, 0], got.sensitivities[0, 0, 0]) == approx((2, -1))


def test_two_switches_at_one_moment(method):
    got = Simulated(single("(time > a) + 3*(time > b)"), {"a": 1.0, "b": 1.0}, [2.0], method=method)
    check(got, lambda p: np.array([2 - p[0] + 3 * (2 - p[1])]))


def test_switch_on_a_state(method):
    t = np.array([0.2, 3.0])
    got = Simulated(single("-k*x if x > level else -0.1*x", 1), {"k": 1.0, "level": 0.4}, t, method=method)

    def exact(p):
        reached = -np.log(p[1]) / p[0]
        return np.where(t < reached, np.exp(-p[0] * t), p[1] * np.exp(-0.1 * (t - reached)))

    check(got, exact)


def test_a_tank_that_runs_dry(method):
    t = np.array([1.0, 5.0])
    got = Simulated(single("-k*sqrt(x) if x > 0 else 0", 1), {"k": 1.0}, t, method=method)
    check(got, lambda p: np.maximum(1 - p * t / 2, 0) ** 2)


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_tabulated_input_with_a_fitted_delay(method, interpolation):
    knots, levels, t = np.array([0, 1, 1.001, 1.002, 3, 4]), np.array([0, 0, 900, 0, 2, 1.0]), np.array([1.0, 2.9, 9.0])
    data = {"inputs": pd.DataFrame({"time": knots, "u": levels}), "interpolation": interpolation}
    got = Simulated(single("gain*u(time - delay)"), {"gain": 2.0, "delay": 0.4}, t, data=data, method=method)

    def area(end):
        edges = np.append(knots[knots < end], end)
        if interpolation == "hold":
            return np.diff(edges) @ levels[: len(edges) - 1]
        return np.trapezoid(np.interp(edges, knots, levels), edges)

    check(got, lambda p: p[0] * np.array([area(moment - p[1]) for moment in t]))
