"""Predicts any quantities of a model, anywhere: not only the measured responses at the measured rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitsweep.arrays import Indices, Vector
from fitsweep.data.points import Points, points_at
from fitsweep.errors import InputError, suggest
from fitsweep.model.graph import Node
from fitsweep.model.symbolic import SymbolicModel
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.simulator import Prediction, Simulator
from fitsweep.status import Status

# Names of states, definitions, outputs or derived quantities; or else formulas, each under a name of the caller's.
Quantities = Sequence[str] | Mapping[str, Node]


@dataclass(frozen=True)
class PredictedGrid:
    """The result of `predict`. Every axis is in the order in which it was asked for."""

    quantities: tuple[str, ...]
    experiments: Indices
    failure: Status | None
    values: NDArray[np.float64]  # experiment by time by quantity; NaN where the simulation did not get to
    sensitivities: NDArray[np.float64]  # the same by parameter; that last axis is empty unless they were asked for

    def of(self, quantity: str) -> Prediction:
        """One quantity, with an entry for each experiment and time."""
        column = self.quantities.index(quantity)
        return self._flattened(self.values[:, :, column], self.sensitivities[:, :, column])

    @property
    def flat(self) -> Prediction:
        """An entry for each experiment, time and quantity; the quantity changes fastest."""
        return self._flattened(self.values, self.sensitivities)

    def _flattened(self, values: NDArray[np.float64], sensitivities: NDArray[np.float64]) -> Prediction:
        return Prediction(self.failure, values.ravel(), sensitivities.reshape(values.size, sensitivities.shape[-1]))


def predict(
    setup: SimulationSetup[Points],
    values: Vector,
    quantities: Quantities,
    times: ArrayLike | None = None,
    *,
    covariates: Mapping[str, ArrayLike] | None = None,
    experiments: Sequence[int] | Indices | None = None,
    constants: Mapping[str, float] | None = None,
    sensitivities: bool = False,
) -> PredictedGrid:
    """Predict each of `quantities` at each of `times` in each of `experiments`.

    The states are integrated as `setup` says, from its start and initial values, and only if a quantity needs them.

    Args:
        setup: A problem's setup.
        values: Its free parameters, in the user's units.
        quantities: Names of states, definitions, outputs or derived quantities, which are looked up in that order.
            A mapping of names to formulas, as `Equations.formula` builds them, predicts those instead.
        times: In any order; infinity is the steady state. Needless where no quantity changes with time.
        covariates: For columns of the measurements, a value, or one for each of `times`. A column that is left out
            must hold a single value throughout each experiment's rows, and keeps it.
        experiments: Their numbers in the dataset; by default those of `setup`, in increasing order. A parameter that
            is fitted per experiment has a value only in those.
        constants: New values for some of `adjustable_constants(setup)`, in every experiment.
        sensitivities: Whether to compute the derivatives by `values`.

    Example:
        >>> grid = predict(problem.setup, estimate, ["X", "S"], np.linspace(0, 10, 51), constants={"feed": 2.0})
        >>> biomass, substrate = grid.values[0].T
    """
    names = tuple(quantities)
    chosen = np.unique(setup.observations.experiment) if experiments is None else np.asarray(experiments, np.int64)
    columns = {name: np.atleast_1d(np.asarray(column, float)) for name, column in (covariates or {}).items()}
    moments = np.atleast_1d(np.asarray(0.0 if times is None else times, float))
    count = _common_length(moments, columns)
    experiment, time = np.repeat(chosen, count), np.resize(moments, len(chosen) * count)
    starts = setup.starts_of(experiment)
    if times is None:
        time = starts
    order = np.lexsort((time, experiment))
    columns = {name: np.resize(column, len(order))[order] for name, column in columns.items()}

    failure = None
    predicted = np.empty((len(order), len(names)))
    slopes = np.empty((*predicted.shape, len(values) if sensitivities else 0))
    models = setup.source.models_of(quantities, setup.model) if len(order) else []
    for model in models:
        if times is None and model.has_times:
            raise InputError("these quantities change with time. Give the times.", ("times",))
        _check_times(model, time, starts)
        fixed = {
            name: _fixed_covariate(setup.observations, name, experiment[order])
            for name in model.covariates
            if name not in columns
        }
        points = points_at(model.responses, experiment[order], time[order], columns | fixed)
        prediction = simulator_at(setup, model, points, constants, sensitivities).predict(values)
        failure = failure or prediction.failure
        for column, name in enumerate(names):
            if name in model.responses:
                entries = points.response == model.responses.index(name)
                predicted[order, column] = prediction.values[entries]
                slopes[order, column] = prediction.sensitivities[entries]
    shape = (len(chosen), count, len(names))
    return PredictedGrid(names, chosen, failure, predicted.reshape(shape), slopes.reshape(*shape, slopes.shape[-1]))


def simulator_at(
    setup: SimulationSetup[Points],
    model: SymbolicModel,
    points: Points,
    constants: Mapping[str, float] | None = None,
    sensitivities: bool = True,
) -> Simulator:
    """What `predict` runs, for a caller whose points are no grid, or who predicts them at many parameter values.

    `model` is one of `setup.source.models_of(quantities, setup.model)`.
    """
    known = adjustable_constants(setup)
    for name in constants or {}:
        if name not in known:
            advice = suggest(name, sorted(known), "constants")
            raise InputError(f"{name!r} is not a constant of the model. {advice}", ("constants", name))
    given = {**setup.constants, **setup.source.changed_constants(constants or {})}
    given |= setup.source.constant_values(set(model.constants) - given.keys())
    return Simulator(replace(setup, model=model, observations=points, constants=given), sensitivities)


def adjustable_constants(setup: SimulationSetup[Points]) -> Collection[str]:
    """The model's constants, the columns of its experiments, and the swept values."""
    return {name for name in (*setup.constants, *setup.source.constant_names) if name.isidentifier()}


def _common_length(times: Vector, covariates: Mapping[str, Vector]) -> int:
    lengths = {len(column) for column in (times, *covariates.values())} - {1}
    if len(lengths) > 1:
        raise InputError("the times and covariates differ in length. Give each one value, or equally many.")
    return lengths.pop() if lengths else 1


def _check_times(model: SymbolicModel, times: Vector, starts: Vector) -> None:
    if not model.has_times:
        return
    if np.isnan(times).any():
        raise InputError("a time is not a number.", ("times",))
    if model.states and (too_early := times < starts).any():
        raise InputError(f"a time is before the model's start, {starts[too_early][0]:.15g}.", ("times",))
    if model.lags and np.isinf(times).any():
        raise InputError("lagged states cannot be combined with steady states. Give a long finite time.", ("times",))


def _fixed_covariate(known: Points, name: str, experiments: Indices) -> Vector:
    """For each of `experiments`, the one value that the column has in its rows."""
    cells = known.table.numbers(name)[known.row]
    values = np.empty(len(experiments))
    for experiment in np.unique(experiments):
        distinct = np.unique(cells[(known.experiment == experiment) & ~np.isnan(cells)])
        if len(distinct) != 1:
            message = f"the prediction depends on {name.split()[0]!r}, which has no one value in an experiment."
            raise InputError(f"{message} Give its values.", ("covariates",))
        values[experiments == experiment] = distinct[0]
    return values
