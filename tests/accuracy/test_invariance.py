"""Units, origins and order change no estimate and no minimum.

Each model is restated by substitution: every name stands for origin + unit * what it stood for before.
"""

import functools
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp


@dataclass(frozen=True, eq=False)
class Model:
    outputs: dict
    truth: dict
    bounds: dict
    times: np.ndarray
    odes: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    doses: tuple = (1.0,)  # the constant `dose` of each experiment
    objective: str = "least_squares"
    # The parameters whose origin may move. Bounds that span decades would go from a log scale to a linear one.
    locations: tuple = ()
    minima: int = 1  # how many tie for the best, by symmetry


MODELS = {
    "peak": Model(
        outputs={"y": "A*exp(-((time - t0)/w)^2) + c"},
        truth={"A": 5, "t0": 12, "w": 3, "c": 1},
        bounds={"A": [2, 20], "t0": [9, 16], "w": [2, 6], "c": [-3, 4]},
        times=np.arange(31.0),
        locations=("t0", "c"),
    ),
    "two exponentials": Model(
        outputs={"y": "a*exp(-k1*time) + b*exp(-k2*time)"},
        truth={"a": 2, "k1": 0.3, "b": 1, "k2": 3},
        bounds={"a": [0.2, 10], "k1": [0.02, 10], "b": [0.2, 10], "k2": [0.02, 10]},
        times=np.linspace(0.1, 8, 30),
        objective="likelihood",
        locations=("a",),
        minima=2,
    ),
    "hidden state in four experiments": Model(
        odes={"gut": "-ka*gut", "blood": "ka*gut - V*blood/(K + blood)"},
        initial={"gut": "dose", "blood": "0"},
        outputs={"y": "blood"},
        truth={"ka": 1.2, "V": 2, "K": 3},
        bounds={"ka": [0.05, 10], "V": [0.5, 8], "K": [0.1, 30]},
        times=np.linspace(0.5, 8, 8),
        doses=(2.0, 5.0, 10.0, 20.0),
        locations=("V",),
    ),
    "stiff with two responses": Model(
        odes={"A": "-kf*A + 2000*B", "B": "kf*A - 2000*B - k*B", "C": "k*B - d*C"},
        initial={"A": "dose", "B": "0", "C": "0"},
        outputs={"u": "B", "v": "C"},
        truth={"kf": 1000, "k": 1.5, "d": 0.2},
        bounds={"kf": [50, 1e4], "k": [0.05, 20], "d": [0, 1]},
        times=np.linspace(0.5, 10, 12),
        objective="likelihood",
        locations=("d",),
    ),
}


def evaluate(formula, values):
    return eval(formula.replace("^", "**"), {"exp": np.exp}, values)


@functools.cache
def measurements(model):
    """Simulated by SciPy, with noise of a hundredth of each response's largest value."""
    tables = []
    for number, dose in enumerate(model.doses):
        values = model.truth | {"dose": dose}

        def rates(_, states, values=values):
            return [evaluate(rate, values | dict(zip(model.odes, states))) for rate in model.odes.values()]

        if model.odes:
            first = [evaluate(model.initial[name], values) for name in model.odes]
            solution = solve_ivp(rates, (0, model.times[-1]), first, "LSODA", model.times, rtol=1e-6, atol=1e-9)
            values = values | dict(zip(model.odes, solution.y))
        responses = {name: evaluate(formula, values | {"time": model.times}) for name, formula in model.outputs.items()}
        tables.append(pd.DataFrame({"experiment": f"run{number}", "time": model.times, **responses}))
    table, random = pd.concat(tables, ignore_index=True), np.random.default_rng(0)
    for name in model.outputs:
        table[name] += 0.01 * table[name].max() * random.standard_normal(len(table))
    return table


class Restatement:
    """Random units, origins or order; or with no changes, the model as it stands."""

    def __init__(self, model, changes=(), seed=0):
        self.model, self.changes, self.random = model, changes, np.random.default_rng(seed)
        names = ["time", *model.truth, *model.odes, *model.outputs]
        self.units, self.origins = dict.fromkeys(names, 1.0), dict.fromkeys(names, 0.0)
        if "units" in changes:
            exponents = self.random.permutation(np.linspace(-15, 15, len(names)))
            self.units = dict(zip(names, (10**exponents).tolist()))
            if model.objective == "least_squares":
                # Unlike units would weigh the responses differently.
                self.units |= dict.fromkeys(model.outputs, self.units[names[-1]])
        if "origins" in changes:
            distances = {"time": 1.7e9} | dict.fromkeys(model.outputs, 101325.0) | dict.fromkeys(model.locations, 1e6)
            for name, distance in distances.items():
                self.origins[name] = distance * self.units[name] * (1 if name == "time" else self.sign())

    def sign(self):
        return int(self.random.choice([-1, 1]))

    def new(self, name, values):
        return self.origins[name] + self.units[name] * values

    def old(self, name, values):
        return (values - self.origins[name]) / self.units[name]

    def formula(self, formula, origin, unit):
        def old(match):
            name = match.group()
            return f"(({name} - ({self.origins[name]!r}))/{self.units[name]!r})" if name in self.units else name

        return f"{origin!r} + {unit!r}*({re.sub(r'[A-Za-z][A-Za-z0-9]*', old, formula)})"

    def shuffled(self, mapping):
        names = self.random.permutation(list(mapping)).tolist() if "order" in self.changes else mapping
        return {name: mapping[name] for name in names}

    def config(self):
        model, units, origins = self.model, self.units, self.origins
        table = measurements(model).copy()
        for name in ("time", *model.outputs):
            table[name] = self.new(name, table[name])
        if "order" in self.changes:
            table = table.iloc[self.random.permutation(len(table))]
        outputs = {name: self.formula(text, origins[name], units[name]) for name, text in model.outputs.items()}
        equations, data = {"outputs": self.shuffled(outputs)}, {"measurements": table}
        if model.odes:
            odes = {name: self.formula(text, 0, units[name] / units["time"]) for name, text in model.odes.items()}
            initial = {name: self.formula(text, 0, units[name]) for name, text in model.initial.items()}
            equations |= {"odes": self.shuffled(odes), "initial": initial, "start": origins["time"]}
            labels = [f"run{number}" for number in range(len(model.doses))]
            data["experiments"] = pd.DataFrame({"experiment": labels, "dose": model.doses})
        parameters = {name: {"bounds": [self.new(name, end) for end in ends]} for name, ends in model.bounds.items()}
        return {
            "model": equations,
            "data": data,
            "parameters": self.shuffled(parameters),
            "objective": model.objective,
            "sweep": {"starts": 16 if model.minima > 1 else 4},
        }

    def findings(self, run):
        """In the model's own terms: a row of estimates for each minimum, in order; and the best's standard errors."""
        (case,) = run(self.config()).summary()["cases"]
        assert case["starts"]["failures"] == {}
        names = self.model.truth
        minima = [[self.old(name, minimum["estimates"][name]) for name in names] for minimum in case["minima"]]
        errors = np.array([case["standard_errors"][name] / self.units[name] for name in names])
        return np.array(minima), errors


@pytest.fixture(scope="module", params=MODELS)
def original(request, run):
    model = MODELS[request.param]
    return model, *Restatement(model).findings(run)


def nearest(minima, estimates, errors):
    """The distance to the nearest of the minima, in standard errors."""
    return (np.abs(minima - estimates) / errors).max(axis=1).min()


def test_the_model_as_it_stands_is_recovered(original):
    model, minima, errors = original
    assert len(minima) == model.minima
    assert nearest(minima, list(model.truth.values()), errors.max() if model.minima > 1 else errors) < 4


@pytest.mark.parametrize(
    ("changes", "seed"),
    [("units", 1), ("units", 2), ("origins", 3), ("order", 4), ("units, origins and order", 5)],
)
def test_a_restated_model_has_the_same_minima(run, original, changes, seed):
    model, minima, errors = original
    restated, restated_errors = Restatement(model, changes, seed).findings(run)
    assert len(restated) == len(minima)
    # Of minima that tie by symmetry either may come first, and they exchange their standard errors.
    least_errors = errors if model.minima == 1 else errors.min()
    assert max(nearest(restated, estimates, least_errors) for estimates in minima) < 0.01
    assert np.sort(restated_errors) == approx(np.sort(errors), rel=0.01)
