"""Problems with a known truth, for calibrating limits. Their curves are written in NumPy, apart from fitsweep."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

RATE, SIZE = {"bounds": [0.01, 10]}, {"bounds": [0.1, 100]}


def normal(*deviations):
    """One deviation for each response."""
    return lambda exact, random: exact + np.array(deviations) * random.standard_normal(exact.shape)


def proportional(share):
    return lambda exact, random: exact * (1 + share * random.standard_normal(exact.shape))


def lognormal(deviation):
    return lambda exact, random: exact * np.exp(deviation * random.standard_normal(exact.shape))


def laplace(scale):
    return lambda exact, random: exact + random.laplace(0, scale, exact.shape)


def cauchy(scale):
    return lambda exact, random: exact + scale * random.standard_cauchy(exact.shape)


def uniform(half_width):
    return lambda exact, random: exact + random.uniform(-half_width, half_width, exact.shape)


@dataclass(frozen=True)
class Problem:
    name: str
    outputs: dict[str, str]
    curve: Callable  # from x and the true values in order, a column for each response; NaN where it is not measured
    x: np.ndarray
    truth: dict[str, float]
    parameters: dict
    noise: Callable
    is_regular: bool = False  # nearly linear, with normal errors
    unidentifiable: tuple[str, ...] = ()
    settings: dict = field(default_factory=dict)
    given_sd: float | None = None
    experiments: np.ndarray | None = None
    derived_truth: dict[str, float] = field(default_factory=dict)

    def exact(self, *values):
        return np.asarray(self.curve(self.x, *values)).T.reshape(len(self.x), -1)

    def config(self, measured):
        table = pd.DataFrame({"x": self.x, **dict(zip(self.outputs, measured.T))})
        if self.given_sd:
            table["y_sd"] = self.given_sd
        if self.experiments is not None:
            table["experiment"] = self.experiments
        model = {"outputs": self.outputs, **self.settings.get("model", {})}
        config = {"data": {"measurements": table}, "parameters": self.parameters, "sweep": {"starts": 4}}
        return config | self.settings | {"model": model}


def decay(name, noise, count=20, **more):
    x, truth = np.linspace(0.25, 5, count), {"a": 5, "k": 0.5}
    return Problem(
        name, {"y": "a*exp(-k*x)"}, lambda x, a, k: a * np.exp(-k * x), x, truth, {"a": SIZE, "k": RATE}, noise, **more
    )


def line(name, noise, count, **more):
    x, truth = np.linspace(0, 5, count), {"a": 1, "b": 2}
    return Problem(name, {"y": "a + b*x"}, lambda x, a, b: a + b * x, x, truth, {"a": 0, "b": 1}, noise, **more)


def likelihood(**keys):
    return {"objective": {"name": "likelihood", **keys}}


def many_amplitudes(name, **more):
    amplitudes = np.linspace(4, 6, 15)
    truth = {"k": 0.3} | {f"a[e{number:02}]": value for number, value in enumerate(amplitudes)}
    return Problem(
        name,
        {"y": "a*exp(-k*x)"},
        lambda x, k, *amplitudes: np.repeat(amplitudes, 2) * np.exp(-k * x),
        np.tile([0.0, 2.0], 15),
        truth,
        {"k": RATE, "a": SIZE | {"per": "experiment"}},
        normal(0.1),
        is_regular=True,
        experiments=np.repeat([f"e{number:02}" for number in range(15)], 2),
        **more,
    )


def two_responses(name, **more):
    return Problem(
        name,
        {"y": "a*exp(-k*x)", "z": "b*exp(-m*x)"},
        lambda x, a, k, b, m: [a * np.exp(-k * x), b * np.exp(-m * x)],
        np.linspace(0.5, 6, 12),
        {"a": 1000, "k": 0.3, "b": 0.5, "m": 0.6},
        {"a": {"bounds": [10, 1e5]}, "k": RATE, "b": RATE, "m": RATE},
        normal(10, 0.005),
        is_regular=True,
        **more,
    )


def shared_rate(name, deviations, **more):
    return Problem(
        name,
        {"y": "a*exp(-k*x)", "z": "a*(1 - exp(-k*x))"},
        lambda x, a, k: [a * np.exp(-k * x), a * (1 - np.exp(-k * x))],
        np.linspace(0.5, 6, 8),
        {"a": 5, "k": 0.5},
        {"a": SIZE, "k": RATE},
        normal(*deviations),
        **more,
    )


TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])

PROBLEMS = [
    line("line, 4 values", normal(0.5), 4, is_regular=True),
    line("line, given deviations", normal(0.5), 6, is_regular=True, given_sd=0.5),
    line(
        "line, ratio of its terms", normal(1), 10, settings={"derived": {"root": "-a/b"}}, derived_truth={"root": -0.5}
    ),
    decay("decay", normal(0.1), is_regular=True, settings={"derived": {"t": "1/k"}}, derived_truth={"t": 2}),
    decay("decay, likelihood, 5 values", normal(0.1), 5, is_regular=True, settings=likelihood()),
    Problem(
        "decay as a differential equation",
        {"y": "c"},
        lambda x, a, k: a * np.exp(-k * x),
        np.linspace(0.25, 5, 10),
        {"a": 5, "k": 0.5},
        {"a": SIZE, "k": RATE},
        normal(0.1),
        is_regular=True,
        settings={"model": {"independent": "x", "odes": {"c": "-k*c"}, "initial": {"c": "a"}}},
    ),
    many_amplitudes("15 amplitudes, 30 values"),
    many_amplitudes("15 amplitudes, likelihood", settings=likelihood()),
    two_responses("unlike responses"),
    two_responses("unlike responses, likelihood", settings=likelihood()),
    shared_rate("unlike responses, shared parameters", (0.2, 0.02)),
    shared_rate("like responses, shared parameters", (0.1, 0.1), is_regular=True),
    shared_rate("noise of 2 to 1, not pooled", (0.2, 0.1), settings={"statistics": {"pool_responses": False}}),
    shared_rate("shared parameters, likelihood", (0.2, 0.1), settings=likelihood()),
    Problem(
        "a response of 3 values, likelihood",
        {"y": "a + b*x", "z": "c*exp(-k*x)"},
        lambda x, a, b, c, k: [a + b * x, np.where(np.isin(x, [0.5, 3, 6]), c * np.exp(-k * x), np.nan)],
        np.arange(1, 21) / 2,
        {"a": 1, "b": 1, "c": 2, "k": 0.3},
        {"a": 1, "b": 1, "c": 1, "k": 0.3},
        normal(0.1, 0.1),
        is_regular=True,
        settings=likelihood(),
    ),
    Problem(
        "Arrhenius, logarithms",
        {"y": "a*exp(-e/(8.314*x))"},
        lambda x, a, e: a * np.exp(-e / (8.314 * x)),
        np.linspace(300, 330, 12),
        {"a": 1e10, "e": 7e4},
        {"a": {"bounds": [1e3, 1e20]}, "e": {"bounds": [1e4, 2e5]}},
        lognormal(0.1),
        is_regular=True,
        settings={"objective": {"name": "least_squares", "transform": "log"}},
    ),
    Problem(
        "oxygen demand, 6 values",
        {"y": "a*(1 - exp(-k*x))"},
        lambda x, a, k: a * -np.expm1(-k * x),
        np.array([1.0, 2, 3, 4, 5, 7]),
        {"a": 19, "k": 0.53},
        {"a": {"bounds": [1, 1e4]}, "k": {"bounds": [1e-4, 100]}},
        normal(2.5),
    ),
    Problem(
        "Michaelis-Menten, far from saturation",
        {"y": "v*x/(m + x)"},
        lambda x, v, m: v * x / (m + x),
        np.linspace(0.5, 4, 8),
        {"v": 10, "m": 12},
        {"v": {"bounds": [0.1, 1e4]}, "m": {"bounds": [0.1, 1e4]}},
        normal(0.12),
    ),
    Problem(
        "a rise that is over by the first value",
        {"y": "a*(1 - exp(-k*x))"},
        lambda x, a, k: a * -np.expm1(-k * x),
        np.linspace(0.5, 5, 10),
        {"a": 5, "k": 8},
        {"a": SIZE, "k": {"bounds": [0.01, 1000]}},
        normal(0.05),
    ),
    Problem(
        "flip-flop absorption",
        {"y": "100/v*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))"},
        lambda x, ka, ke, v: 100 / v * ka / (ka - ke) * (np.exp(-ke * x) - np.exp(-ka * x)),
        TIMES,
        {"ka": 0.2, "ke": 1.2, "v": 5},
        {"ka": RATE, "ke": RATE, "v": {"bounds": [0.5, 200]}},
        normal(0.05),
    ),
    Problem(
        "two exponentials",
        {"y": "a*exp(-k*x) + b*exp(-m*x)"},
        lambda x, a, k, b, m: a * np.exp(-k * x) + b * np.exp(-m * x),
        np.r_[0, TIMES],
        {"a": 2, "k": 0.2, "b": 3, "m": 1.5},
        {"a": RATE, "k": RATE, "b": RATE, "m": RATE},
        normal(0.05),
    ),
    Problem(
        "a product",
        {"y": "a*b*exp(-k*x)"},
        lambda x, a, b, k: a * b * np.exp(-k * x),
        np.linspace(0.25, 5, 12),
        {"a": 2, "b": 2.5, "k": 0.5},
        {"a": SIZE, "b": SIZE, "k": RATE},
        normal(0.1),
        unidentifiable=("a", "b"),
    ),
    Problem(
        "a sum of rates",
        {"y": "a*exp(-(k + 2*m)*x)"},
        lambda x, a, k, m: a * np.exp(-(k + 2 * m) * x),
        np.linspace(0.25, 5, 12),
        {"a": 5, "k": 0.3, "m": 0.1},
        {"a": SIZE, "k": RATE, "m": RATE},
        normal(0.1),
        unidentifiable=("k", "m"),
    ),
    Problem(
        "a background near its bound",
        {"y": "a*exp(-k*x) + c"},
        lambda x, a, k, c: a * np.exp(-k * x) + c,
        np.linspace(0.25, 8, 16),
        {"a": 5, "k": 0.5, "c": 0.03},
        {"a": SIZE, "k": RATE, "c": {"bounds": [0, 5]}},
        normal(0.1),
    ),
    decay("relative least squares, 2% noise", proportional(0.02), settings={"objective": "relative_least_squares"}),
    decay("relative least squares, 20% noise", proportional(0.2), settings={"objective": "relative_least_squares"}),
    decay("proportional noise, likelihood", proportional(0.2), settings=likelihood(gamma=2)),
    Problem(
        "a fitted noise formula",
        {"y": "a*exp(-k*x)"},
        lambda x, a, k, s: a * np.exp(-k * x),
        np.linspace(0.25, 5, 8),
        {"a": 5, "k": 0.5, "s": 0.1},
        {"a": SIZE, "k": RATE, "s": {"bounds": [1e-4, 10]}},
        normal(0.1),
        settings={"model": {"noise": {"y": "s"}}},
    ),
    decay("Laplace errors, likelihood", laplace(0.1), settings=likelihood(distribution="laplace")),
    decay("Laplace errors, given scale", laplace(0.1), settings=likelihood(distribution="laplace", sd=0.1)),
    decay("Cauchy errors, likelihood", cauchy(0.05), settings=likelihood(distribution="cauchy")),
    decay("Cauchy errors, given scale", cauchy(0.05), settings=likelihood(distribution="cauchy", sd=0.05)),
    line("absolute loss, normal errors", normal(0.5), 15, settings={"objective": "absolute", "sweep": {"starts": 1}}),
    line("absolute loss, Laplace errors", laplace(0.5), 30, settings={"objective": "absolute", "sweep": {"starts": 1}}),
    decay(
        "relative absolute loss, 2% noise",
        proportional(0.02),
        settings={"objective": "relative_absolute", "sweep": {"starts": [{"a": 4, "k": 0.4}]}},
    ),
    line(
        "Chebyshev loss, uniform errors", uniform(0.5), 20, settings={"objective": "chebyshev", "sweep": {"starts": 1}}
    ),
    line("Chebyshev loss, normal errors", normal(0.5), 20, settings={"objective": "chebyshev", "sweep": {"starts": 1}}),
]
