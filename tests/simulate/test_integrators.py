"""The steppers against closed forms and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fitsweep.status import Status
from simulating import Simulated, central_differences

METHODS = pytest.mark.parametrize("method", ["explicit", "stiff", "auto"])
OSCILLATOR = {"odes": {"x": "v", "v": "-w^2*x"}, "initial": {"x": "a", "v": 0}}
ROBERTSON = {
    "odes": {"a": "-k1*a + k3*b*c", "b": "k1*a - k2*b^2 - k3*b*c", "c": "k2*b^2"},
    "initial": {"a": 1, "b": 0, "c": 0},
}


@METHODS
@pytest.mark.parametrize("count", [3, 400])
def test_oscillator_and_its_fitted_initial_value(method, count):
    t = np.linspace(0, 6, count)
    got = Simulated(OSCILLATOR, {"w": 2.0, "a": 1.5}, t, ["x"], method=method, rtol=1e-10)
    assert got.values[:, 0] == approx(1.5 * np.cos(2 * t), abs=1e-7)
    assert got.sensitivities[:, 0] == approx(np.column_stack([-1.5 * t * np.sin(2 * t), np.cos(2 * t)]), abs=1e-6)


def test_explicit_method_is_of_order_eight():
    def error(step):
        got = Simulated(OSCILLATOR, {"w": 2.0, "a": 1.5}, [32.0], method="explicit", rtol=1e-2, max_step=step)
        return np.hypot(got.values[0, 0] - 1.5 * np.cos(64), got.values[0, 1] / 2 + 1.5 * np.sin(64))

    assert np.log2(error(0.25) / error(0.125)) == approx(8, abs=0.3)


def test_stiff_method_is_of_order_five():
    runs = [Simulated(OSCILLATOR, {"w": 2.0, "a": 1.5}, [32.0], method="stiff", rtol=rtol) for rtol in (1e-7, 1e-11)]
    errors = [np.hypot(got.values[0, 0] - 1.5 * np.cos(64), got.values[0, 1] / 2 + 1.5 * np.sin(64)) for got in runs]
    assert np.log(errors[0] / errors[1]) / np.log(runs[1].steps / runs[0].steps) == approx(5, abs=0.5)


@pytest.mark.parametrize("method", ["stiff", "auto"])
def test_robertson_against_scipy(method):
    t, k = np.geomspace(1e-3, 1e5, 9), np.array([0.04, 3e7, 1e4])

    def reference(k):
        def rates(_, y):
            flows = k[0] * y[0], k[1] * y[1] ** 2, k[2] * y[1] * y[2]
            return [flows[2] - flows[0], flows[0] - flows[1] - flows[2], flows[1]]

        return solve_ivp(rates, (0, t[-1]), [1, 0, 0], "LSODA", t, rtol=1e-12, atol=1e-18).y.T

    got = Simulated(ROBERTSON, dict(zip(("k1", "k2", "k3"), k)), t, method=method, atol=1e-14)
    values = reference(k)
    assert got.values == approx(values, rel=2e-6)
    assert got.sensitivities * k / values[..., None] == approx(
        central_differences(reference, k, 1e-4) * k / values[..., None], abs=1e-4
    )
    assert got.steps < 2000


@pytest.mark.parametrize(("states", "density"), [(3, 1.0), (9, 1.0), (30, 0.08)])
def test_stiff_networks_against_the_matrix_exponential(states, density):
    """Flows join the states in a ring and at random, so that elimination fills the matrix in."""
    random, t = np.random.default_rng(states), np.array([0.01, 1.0])
    joined = (random.random((states, states)) < density) | np.roll(np.eye(states, dtype=bool), 1, axis=0)
    flows = np.where(joined & ~np.eye(states, dtype=bool), 10 ** random.uniform(-1, 6, joined.shape), 0.0)
    matrix = flows - np.diag(flows.sum(axis=0))
    sums = [" + ".join(f"({rate!r})*x{j}" for j, rate in enumerate(row.tolist()) if rate) for row in matrix]
    model = {"odes": {f"x{i}": f"k*({terms})" for i, terms in enumerate(sums)}}
    model["initial"] = dict.fromkeys(model["odes"], 0) | {"x0": 1}
    got = Simulated(model, {"k": 1.0}, t, method="stiff")
    values = np.array([expm(matrix * time)[:, 0] for time in t])
    assert got.values == approx(values, abs=1e-7)
    assert got.sensitivities[..., 0] == approx(t[:, None] * (values @ matrix.T), abs=1e-5)
    assert got.steps < 2000


@METHODS
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300, -50.0])
def test_a_failure_leaves_no_trace_in_the_next_simulation(method, bad):
    got = Simulated({"odes": {"x": "-k*x^2"}, "initial": {"x": 1}}, {"k": 1.0}, [0.5, 3.0], method=method)
    got.simulator.predict(np.array([bad]))
    assert got.simulator.predict(got.point).values.tolist() == got.values.ravel().tolist()
    assert got.values[:, 0] == approx([1 / 1.5, 1 / 4], rel=1e-6)


def test_van_der_pol_through_its_jumps():
    model, t = {"odes": {"x": "v", "v": "mu*(1 - x^2)*v - x"}, "initial": {"x": 2, "v": 0}}, [500.0, 1000.0, 2000.0]
    reference = solve_ivp(
        lambda _, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]], (0, 2000), [2, 0], "LSODA", t, rtol=1e-11, atol=1e-13
    )
    assert Simulated(model, {"mu": 1000.0}, t, ["x"]).values[:, 0] == approx(reference.y[0], rel=1e-5)


@pytest.mark.parametrize(("rate", "is_stiff"), [(1.0, False), (1e6, True)])
def test_auto_changes_over_only_when_stiff(rate, is_stiff):
    t = np.linspace(1, 10, 5)
    got = Simulated({"odes": {"x": "-k*(x - cos(time)) - sin(time)"}, "initial": {"x": 2}}, {"k": rate}, t)
    assert got.values[:, 0] == approx(np.cos(t) + np.exp(-rate * t), abs=1e-7)
    assert (got.simulator.integration.total_stiff_steps > 0) == is_stiff
    assert got.steps < 1000


@METHODS
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_accuracy_does_not_depend_on_units(method, size):
    got = Simulated({"odes": {"x": "-k*x"}, "initial": {"x": size}}, {"k": size}, [1 / size], method=method)
    assert got.values[0, 0] / size == approx(np.exp(-1), rel=1e-6)
    assert got.sensitivities[0, 0, 0] == approx(-np.exp(-1), rel=1e-5)


def test_parameters_that_only_the_outputs_use():
    names, t = [f"c{power}" for power in range(10)], np.array([0.5, 2.0])
    output = " + ".join(f"{name}*x^{power}" for power, name in enumerate(names))
    model = {"odes": {"x": "-k*x"}, "initial": {"x": 1}, "outputs": {"y": output}}
    got = Simulated(model, dict.fromkeys(names, 1.0) | {"k": 0.7}, t, ["y"])
    powers = np.exp(-0.7 * np.outer(t, range(10)))
    assert got.sensitivities[:, 0] == approx(np.column_stack([powers, -t * (powers @ range(10))]), rel=1e-6)


@METHODS
@pytest.mark.parametrize(
    ("rate", "status"),
    [
        ("k*x^2", Status.BLOW_UP),
        ("log(-k*x)", Status.NON_FINITE),
        ("k*sqrt(1 - time)", Status.NON_FINITE),
        ("-k if x > 0 else k", Status.TOO_MANY_STEPS),
    ],
)
def test_failures_are_quick_statuses(method, rate, status):
    got = Simulated({"odes": {"x": rate}, "initial": {"x": 1}}, {"k": 1.0}, [0.5, 3.0], method=method, max_steps=5000)
    assert got.failure == status
    assert np.isnan(got.values[-1, 0])


def test_step_limit():
    got = Simulated(OSCILLATOR, {"w": 1e4, "a": 1.0}, [100.0], max_steps=500)
    assert got.failure == Status.TOO_MANY_STEPS
    assert got.steps < 600
