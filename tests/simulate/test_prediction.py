"""Predictions of any quantity at any point, against closed forms."""

import numpy as np
import pandas as pd
import pytest

from fitsweep.api.load import load_study
from fitsweep.errors import InputError
from fitsweep.simulate.prediction import predict

RATE, DOSES = 0.3, np.array([2.0, 5.0])
VALUES = np.array([RATE])


def setup_of(model, measurements, **sections):
    data = {"measurements": pd.DataFrame(measurements), **sections.pop("data", {})}
    config = {"model": model, "data": data, "parameters": {"k": 1}, **sections}
    return load_study(config).case(0).problem.setup


@pytest.fixture(scope="module")
def decay():
    """A turns into B, and only A is measured."""
    model = {
        "constants": {"volume": 4},
        "odes": {"A": "-k*A", "B": "k*A"},
        "initial": {"A": "dose", "B": 0},
        "define": {"mass": "volume*B"},
    }
    experiments = pd.DataFrame({"experiment": ["low", "high"], "dose": DOSES})
    measurements = {"experiment": ["low", "high"], "time": [1, 2], "A": [1, 1]}
    return setup_of(model, measurements, data={"experiments": experiments}, derived={"half_life": "log(2)/k"})


def test_unmeasured_quantities_and_their_sensitivities_in_the_order_asked_for(decay):
    times = np.array([7.0, 0.0, 2.5, 7.0])
    grid = predict(decay, VALUES, ["mass", "half_life", "A"], times, experiments=[1, 0], sensitivities=True)
    left = DOSES[::-1, None] * np.exp(-RATE * times)
    assert grid.failure is None
    assert grid.values[..., 0] == pytest.approx(4 * (DOSES[::-1, None] - left), rel=1e-6)
    assert grid.values[..., 1] == pytest.approx(np.full((2, 4), np.log(2) / RATE))
    assert grid.of("A").values == pytest.approx(left.ravel(), rel=1e-6)
    assert grid.sensitivities[..., 0, 0] == pytest.approx(4 * times * left, rel=1e-6)
    assert grid.of("half_life").sensitivities == pytest.approx(np.full((8, 1), -np.log(2) / RATE**2))
    assert grid.flat.values[:3] == pytest.approx(grid.values[0, 0])


def test_constants_can_be_changed_and_infinity_is_the_steady_state(decay):
    grid = predict(decay, VALUES, ["mass"], [1.0, np.inf], constants={"dose": 10.0, "volume": 0.5})
    assert grid.values[..., 0] == pytest.approx(np.tile([5 * -np.expm1(-RATE), 5], (2, 1)), rel=1e-6)
    assert grid.sensitivities.shape == (2, 2, 1, 0)


def test_what_does_not_change_needs_no_times(decay):
    assert predict(decay, VALUES, ["half_life"]).values == pytest.approx(np.full((2, 1, 1), np.log(2) / RATE))
    assert predict(decay, VALUES, []).values.shape == (2, 1, 0)


def test_covariates_are_given_or_else_fixed_by_the_experiment():
    measurements = {"experiment": [1, 1, 2], "x": [1, 2, 3], "offset": [10, 10, 20], "y": [0, 0, 0]}
    line = setup_of({"outputs": {"y": "k*x + offset"}}, measurements)
    grid = predict(line, VALUES, ["y"], covariates={"x": [5, -1]})
    assert grid.values[..., 0] == pytest.approx(np.array([[11.5, 9.7], [21.5, 19.7]]))
    with pytest.raises(InputError, match="depends on 'x'"):
        predict(line, VALUES, ["y"])


def test_an_unmeasured_quantity_may_look_back_in_time():
    model = {"odes": {"A": "-k*A"}, "initial": {"A": 1}, "outputs": {"earlier": "A(time - 2)"}}
    grid = predict(setup_of(model, {"time": [1], "A": [1]}), VALUES, ["earlier"], [1, 5])
    assert grid.values.ravel() == pytest.approx([1, np.exp(-3 * RATE)], rel=1e-6)


def test_a_python_model_and_its_derived_quantities_come_together(tmp_path):
    (tmp_path / "line.py").write_text("def line(time, k, offset):\n    return k*time + offset\n")
    model = {"python": f"{tmp_path / 'line.py'}:line", "constants": {"offset": 1}}
    setup = setup_of(model, {"time": [1], "y": [1]}, derived={"twice": "2*k"})
    grid = predict(setup, VALUES, ["twice", "y"], [10, 20], constants={"offset": 2}, sensitivities=True)
    assert grid.values[0] == pytest.approx(np.array([[0.6, 5], [0.6, 8]]))
    assert grid.sensitivities[0, ..., 0] == pytest.approx(np.array([[2, 10], [2, 20]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantities": ["mas"], "times": 1}, "no quantity 'mas'. Did you mean 'mass'"),
        ({"quantities": ["A"]}, "Give the times"),
        ({"quantities": ["A"], "times": -1}, "before the model's start, 0"),
        ({"quantities": ["A"], "times": np.nan}, "not a number"),
        (
            {"quantities": ["A"], "times": 1, "constants": {"dos": 1}},
            "not a constant of the model. Did you mean 'dose'",
        ),
        ({"quantities": ["A"], "times": 1, "constants": {"k": 1}}, "'k' is not a constant"),
        ({"quantities": ["A"], "times": [1, 2], "covariates": {"x": [1, 2, 3]}}, "differ in length"),
    ],
)
def test_bad_requests_are_refused(decay, arguments, message):
    with pytest.raises(InputError, match=message):
        predict(decay, VALUES, **arguments)
