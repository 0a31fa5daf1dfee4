"""Finds the measurements that repeat one another, from which the pure error comes."""

import numpy as np

from fitsweep.arrays import EPSILON, Indices, Mask, Vector
from fitsweep.data.inputs import range_names
from fitsweep.findings.statistics import PureError
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.workspace import FOREVER

# By default, times repeat one another when they lie within this share of the span of all the times, and within this
# share of their distance from the next ones. Neither depends on the origin or the unit of time.
SHARE_OF_SPAN, SHARE_OF_SPACING = 1e-4, 1e-2


def pure_error(residuals: Vector, weights: Vector, replicates: Indices) -> PureError:
    _, groups = np.unique(replicates, return_inverse=True)
    means = np.bincount(groups, weights * residuals) / np.bincount(groups, weights)
    squares = float(weights @ (residuals - means[groups]) ** 2)
    return PureError(sum_of_squares=squares, degrees_of_freedom=len(residuals) - len(means))


def replicate_groups(setup: SimulationSetup, tolerance: float | None = None) -> Indices:
    """A number for each value, shared by those of one response, under the same conditions, at the same time.

    `tolerance` is in the unit of time.
    """
    observed, model = setup.observations, setup.model
    present, position = np.unique(observed.experiment, return_inverse=True)
    numbers: dict[object, int] = {}
    conditions = np.array([numbers.setdefault(_conditions(setup, experiment), len(numbers)) for experiment in present])
    covariates = [observed.table.numbers(name)[observed.row] for name in model.covariates]
    times = np.minimum(observed.time, FOREVER) if model.has_times else np.zeros(len(observed))
    keys = np.column_stack([observed.response, conditions[position], *covariates])
    order = np.lexsort((times, *keys.T))
    keys, times = keys[order], times[order]
    gaps = np.append(np.inf, np.where((keys[1:] != keys[:-1]).any(axis=1), np.inf, np.diff(times)))
    gaps[gaps <= 4 * EPSILON * np.abs(times)] = 0.0
    is_new = _begins_cluster(times, gaps) if tolerance is None else _begins_interval(times, gaps, tolerance)
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = np.cumsum(is_new) - 1
    return groups


def _begins_cluster(times: Vector, gaps: Vector) -> Mask:
    """`gaps` are those before each time. A densely sampled stretch is no cluster, since its neighbours are as close."""
    finite = times[times < FOREVER]
    reach = SHARE_OF_SPAN * np.ptp(finite) if len(finite) else 0.0
    is_apart = gaps > reach
    firsts = np.flatnonzero(is_apart)
    extents = np.maximum.reduceat(times, firsts) - times[firsts]
    spacings = np.minimum(gaps[firsts], np.append(gaps[firsts[1:]], np.inf))
    is_tight = extents <= np.minimum(reach, SHARE_OF_SPACING * spacings)
    return np.where(is_tight[np.cumsum(is_apart) - 1], is_apart, gaps > 0)


def _begins_interval(times: Vector, gaps: Vector, tolerance: float) -> Mask:
    """In a densely sampled series every time is near the last one, but not near the first of its group."""
    is_new, first = gaps > tolerance, 0
    for entry in np.flatnonzero(gaps).tolist():
        if is_new[entry] or times[entry] - times[first] > tolerance:
            is_new[entry], first = True, entry
    return is_new


def _conditions(setup: SimulationSetup, experiment: int) -> tuple[object, ...]:
    ranges, prefix = setup.inputs.ranges, range_names("")[0]
    profiles = []
    for name in (name.removeprefix(prefix) for name in ranges if name.startswith(prefix)):
        first, count = (int(ranges[key][experiment]) for key in range_names(name))
        profiles.append(setup.inputs.segments[first : first + count].tobytes())
    given = (*setup.model.constants, *(name for name in setup.model.parameters if name not in setup.columns))
    constants = [setup.constants[name][experiment] for name in given if name not in ranges]
    return (*profiles, *constants, *(places[experiment] for places in setup.columns.values()))
