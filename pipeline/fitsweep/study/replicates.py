"""The axis of replicate data sets: bootstraps of the measurements, or synthetic data from true values.

A replicate's random numbers depend on the seed and its own number alone. Synthetic noise is drawn for the whole data
set, so subsets, noise sizes and methods are compared on the same draw.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.axes import ReplicateSettings
from fitsweep.config.base import EVERY
from fitsweep.data.cells import to_number
from fitsweep.data.observations import Observations
from fitsweep.errors import FitsweepError, InputError, suggest
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.simulate.simulator import Simulator
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.starts import complete_values

_STREAM = 1
# Noiseless data are kept for this many combinations of swept values.
MOST_TRUTHS_KEPT = 64


def random_stream(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng([seed, _STREAM, replicate])


class Synthesiser:
    def __init__(
        self,
        settings: ReplicateSettings,
        bound_model: BoundModel,
        observations: Observations,
        axes: Mapping[str, tuple[float, ...]],
        magnitude: float,
    ) -> None:
        self._settings = settings
        self._bound_model = bound_model
        self._observations = observations
        self._magnitude = magnitude
        known = [
            *bound_model.model.parameters,
            *bound_model.space.names,
            *(name for name in bound_model.model.constants if name.isidentifier()),
        ]
        if unknown := [name for name in settings.truth if name not in known]:
            name = unknown[0]
            raise InputError(f"{name!r} is not a parameter or constant. {suggest(name, known)}", ("truth", name))
        for response, size in settings.noise.items():
            if response not in (EVERY, *observations.responses):
                advice = suggest(response, observations.responses, "responses")
                raise InputError(f"{response!r} is not measured. {advice}", ("noise", response))
            sizes = axes.get(size, (to_number(size, "."),))
            if not all(number is not None and number >= 0 for number in sizes):
                raise InputError(f"{size!r} should be a number that is not negative, or an axis of them.", ("noise",))
        try:
            self._truth = complete_values(bound_model, settings.truth, np.full(len(bound_model.space), np.nan))
        except InputError as error:
            raise InputError(
                error.message.replace(", or a guess under parameters", ""), ("truth", *error.key)
            ) from None
        self._exact = functools.lru_cache(MOST_TRUTHS_KEPT)(self._simulate)

    def draw(self, values: Mapping[str, float], random: np.random.Generator) -> Observations:
        observations, noise = self._observations, self._settings.noise
        sizes = [noise.get(response, noise.get(EVERY, "0")) for response in observations.responses]
        by_response = np.array([values[size] if size in values else to_number(size, ".") for size in sizes])
        constants = {name: value for name, value in self._settings.truth.items() if name not in self._bound_model.free}
        exact = self._exact(tuple({**values, **constants}.items()))
        errors = by_response[observations.response] * random.standard_normal(len(observations))
        return replace(observations, value=exact + (errors * exact if self._settings.relative else errors))

    def _simulate(self, fixed: tuple[tuple[str, float], ...]) -> Vector:
        setup, places = self._bound_model.setup(self._observations, dict(fixed), self._magnitude)
        prediction = Simulator(setup).predict(self._truth[places])
        if prediction.failure:
            raise FitsweepError(f"The true values cannot be simulated: {prediction.failure.advice}.")
        return prediction.values


def resample_experiments(observations: Observations, random: np.random.Generator) -> Observations:
    present = np.unique(observations.experiment)
    copies = np.bincount(random.integers(len(present), size=len(present)), minlength=len(present))
    return observations.take(
        np.repeat(np.arange(len(observations)), copies[np.searchsorted(present, observations.experiment)])
    )


def resample_residuals(problem: FitProblem, estimate: Vector, random: np.random.Generator) -> Observations:
    """Standardised residuals are centred, widened for the fitted parameters, and drawn within each response."""
    observations, objective = problem.setup.observations, problem.objective
    problem.evaluate(problem.space.to_point(estimate))
    predictions = problem.simulator.simulation.predictions
    precisions = objective.precisions(observations, predictions, problem.noise_estimates) / problem.scales
    fitted = problem.transformed(predictions)
    residuals = (problem.transformed(observations.value) - fitted) * precisions
    residuals *= np.sqrt(len(observations) / max(len(observations) - len(estimate), 1))
    for response in np.unique(observations.response):
        pool = residuals[observations.response == response]
        centre = pool.mean() if objective.is_gaussian else np.median(pool)
        residuals[observations.response == response] = random.choice(pool - centre, len(pool))
    drawn = fitted + residuals / precisions
    return replace(observations, value=objective.untransformed(observations, drawn))
