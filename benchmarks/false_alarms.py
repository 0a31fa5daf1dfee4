"""How often each statistical test is significant when it should not be: `python benchmarks/false_alarms.py [SETS]`."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitsweep.analysis.goodness_of_fit import GoodnessOfFit
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter
from fitsweep.api.load import load_study
from fitsweep.objectives.fit_problem import FitProblem


class Setting(NamedTuple):
    outputs: dict[str, str]
    parameters: dict[str, Any]
    truth: Callable[[pd.DataFrame], dict[str, Any]]
    noise: dict[str, float]
    times: np.ndarray
    experiments: int = 1
    search: tuple[str, ...] = ()  # parameters to try 300 values of, with the others solved for


def bounded(guess: float, low: float, high: float) -> dict[str, Any]:
    return {"guess": guess, "bounds": [low, high]}


def decay(table: pd.DataFrame) -> pd.Series:
    return 5 * np.exp(-0.5 * table.time)


DECAY = ({"y": "a*exp(-k*time)"}, {"a": 5, "k": 0.5}, lambda table: {"y": decay(table)}, {"y": 0.1})
FLAT = (lambda table: {"y": 0.0}, {"y": 1.0}, np.linspace(0, 10, 50))
SETTINGS = {
    "decay, 12 values twice": Setting(*DECAY, np.linspace(0.3, 6, 12), 2),
    "decay, 5,000 values": Setting(*DECAY, np.linspace(0.3, 6, 5000)),
    "100 amplitudes, 8 values each": Setting(
        DECAY[0], {"a": {"guess": 5, "per": "experiment"}, "k": 0.5}, *DECAY[2:], np.linspace(0.3, 6, 8), 100
    ),
    "shared rate, noise 1 to 100": Setting(
        {"y": "a*exp(-k*time)", "z": "b*exp(-k*time)"},
        {"a": 5, "b": 5, "k": 0.5},
        lambda table: {"y": decay(table), "z": decay(table)},
        {"y": 0.5, "z": 0.005},
        np.linspace(0.3, 6, 12),
        2,
    ),
    "20 responses": Setting(
        {f"y{index}": "a*exp(-k*time)" for index in range(20)},
        DECAY[1],
        lambda table: {f"y{index}": decay(table) for index in range(20)},
        {f"y{index}": 0.1 for index in range(20)},
        np.linspace(0.3, 6, 30),
    ),
    "peak in noise": Setting(
        {"y": "b + a*exp(-((time - c)/w)^2)"},
        {"a": 1, "b": 0, "c": bounded(5, 0, 10), "w": bounded(0.3, 0.1, 3)},
        *FLAT,
        search=("c", "w"),
    ),
    "sine in noise": Setting(
        {"y": "a*sin(w*time) + b*cos(w*time)"}, {"a": 1, "b": 1, "w": bounded(3, 0.5, 15)}, *FLAT, search=("w",)
    ),
    "step in noise": Setting(
        {"y": "b + a*(time > c)"}, {"a": 1, "b": 0, "c": bounded(5, 0.1, 9.9)}, *FLAT, search=("c",)
    ),
    "decay in noise": Setting(
        {"y": "b + a*exp(-k*time)"}, {"a": 1, "b": 0, "k": bounded(1, 0.01, 10)}, *FLAT, search=("k",)
    ),
}


def fits(setting: Setting, count: int) -> Iterator[Linearisation]:
    """To simulated data sets."""
    experiments = np.repeat(np.arange(setting.experiments), len(setting.times))
    table = pd.DataFrame({"experiment": experiments, "time": np.tile(setting.times, setting.experiments)})
    data = {"measurements": table.assign(**setting.truth(table))}
    study = load_study({"model": {"outputs": setting.outputs}, "parameters": setting.parameters, "data": data})
    true, random = study.case(0).problem, np.random.default_rng(0)
    observed, guess = true.setup.observations, true.space.to_point(study.starts.draw(0)[0])
    start_for = _grid_search(true, guess, setting.search, random) if setting.search else lambda _: guess
    noise = np.array([setting.noise[name] for name in observed.responses])[observed.response]
    for _ in range(count):
        values = observed.value + noise * random.standard_normal(len(observed))
        problem = FitProblem(true.setup.predicting(replace(observed, value=values)), true.space, true.objective)
        point = Refitter.of_fit(problem).refit(start_for(values)).point
        yield Linearisation(problem, problem.space.to_values(point), study.config.statistics)


def _grid_search(
    problem: FitProblem, guess: np.ndarray, names: tuple[str, ...], random: np.random.Generator
) -> Callable[[np.ndarray], np.ndarray]:
    """Stands in for a sweep of many starts. The parameters that are not named must be linear."""
    is_searched, (lower, upper) = np.isin(problem.space.names, names), problem.space.limits
    points, designs = np.tile(guess, (300, 1)), []
    points[:, is_searched] = random.uniform(lower[is_searched], upper[is_searched], (300, len(names)))
    for point in points:
        problem.evaluate(point)
        designs.append(problem.simulator.simulation.sensitivities[~is_searched].T.copy())
    columns, inverses = np.array(designs), np.linalg.pinv(np.array(designs))

    def start_for(values: np.ndarray) -> np.ndarray:
        solved = inverses @ values
        best = np.argmin(((np.einsum("gij,gj->gi", columns, solved) - values) ** 2).sum(axis=1))
        start = points[best].copy()
        start[~is_searched] = solved[best]
        return start

    return start_for


def false_alarms(setting: Setting, count: int) -> dict[str, float]:
    """The share of data sets in which the findings would report each test, for any response."""
    rows = []
    with np.errstate(all="ignore"):
        for linear in fits(setting, count):
            goodness = GoodnessOfFit(linear)
            responses = goodness.by_response().values()
            tests = {"regression": [one.regression for one in responses]} if setting.search else {}
            tests |= {"lack of fit": [goodness.lack_of_fit()], "Portmanteau": [one.portmanteau for one in responses]}
            rows.append(
                {
                    title: any(test.significant and test.conclusion.stands_out for test in made)
                    for title, made in tests.items()
                    if hasattr(made[0], "significant")
                }
            )
    return pd.DataFrame(rows).mean().to_dict()


if __name__ == "__main__":
    sets = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for label, chosen in SETTINGS.items():
        print(f"{label}:", ", ".join(f"{title} {rate:.1%}" for title, rate in false_alarms(chosen, sets).items()))
