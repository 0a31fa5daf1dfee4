"""Finds the measurements that repeat one another, from which the pure error comes."""

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.data.inputs import range_names
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.workspace import FOREVER

SAME_TIME = 1e-4


def replicate_groups(setup: SimulationSetup) -> Indices:
    """A number for each value, shared by those of one response, under the same conditions, at the same time."""
    observed, model = setup.observations, setup.model
    present, position = np.unique(observed.experiment, return_inverse=True)
    numbers: dict[object, int] = {}
    conditions = np.array([numbers.setdefault(_conditions(setup, experiment), len(numbers)) for experiment in present])
    covariates = [observed.table.numbers(name)[observed.row] for name in model.covariates]
    times = np.minimum(observed.time, FOREVER) if model.has_times else np.zeros(len(observed))
    keys = np.column_stack([observed.response, conditions[position], *covariates])
    order = np.lexsort((times, *keys.T))
    keys, times = keys[order], times[order]
    is_new = np.append(True, (keys[1:] != keys[:-1]).any(axis=1) | (np.diff(times) > SAME_TIME * np.abs(times[1:])))
    # In a densely sampled series every time is near the last one, but not near the first of its group.
    for entry in np.flatnonzero(~is_new & (np.diff(times, prepend=times[0]) > 0)):
        first = entry - int(np.argmax(is_new[max(entry - 10_000, 0) : entry + 1][::-1]))
        is_new[entry] = times[entry] - times[first] > SAME_TIME * abs(times[entry])
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = np.cumsum(is_new) - 1
    return groups


def _conditions(setup: SimulationSetup, experiment: int) -> tuple[object, ...]:
    ranges, prefix = setup.inputs.ranges, range_names("")[0]
    profiles = []
    for name in (name.removeprefix(prefix) for name in ranges if name.startswith(prefix)):
        first, count = (int(ranges[key][experiment]) for key in range_names(name))
        profiles.append(setup.inputs.segments[first : first + count].tobytes())
    given = (*setup.model.constants, *(name for name in setup.model.parameters if name not in setup.columns))
    constants = [setup.constants[name][experiment] for name in given if name not in ranges]
    return (*profiles, *constants, *(places[experiment] for places in setup.columns.values()))
