"""The past of the lagged states and their sensitivities: a polynomial for each step, in Newton's form."""

import math

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.codegen.functions import RECALL_CONTEXT, RECALL_FUNCTION, RECALL_TIME, RECALLED
from fitsweep.native import Struct, entry_point, inline_kernel, kernel, padded
from fitsweep.simulate.ndf import add_stiff_change
from fitsweep.simulate.stepping import probe_at
from fitsweep.simulate.workspace import SENSITIVITY_SLACK, Integration, rates
from fitsweep.status import OK

# Enough to reproduce either stepper's interpolant exactly.
POINTS = 8
_NODES = 0.5 - 0.5 * np.cos(np.linspace(0, math.pi, POINTS))
# Across a step shorter than this share of the clock, as between two breakpoints, differences are mostly rounding.
SHORTEST_CURVED = 1e-8
# The most numbers to keep. Memory is only taken up as they are written.
LARGEST_HISTORY = 1 << 26


class History(Struct):
    """A track is a state and its row of sensitivities. A step's row of `terms` has POINTS numbers for each of those."""

    integration: Integration
    slot: int  # where the frame's exchange with the model's functions begins
    lags: Vector  # their lengths, and then a row of sensitivities for each
    track_of: Indices
    entries: Indices  # the places in `y` of the tracks' numbers
    initial: Vector
    begins: Vector
    lengths: Vector
    terms: Matrix
    count: int = 0
    # A time outside these takes the step that they would, so that rounding never carries it past a breakpoint.
    earliest: float = 0.0
    latest: float = 0.0


def new_history(integration: Integration, compiled: CompiledModel) -> History:
    tracked, track_of = np.unique(compiled.lagged_states, return_inverse=True)
    sensitivities = integration.first_row + tracked[:, None] * integration.width + np.arange(integration.width)
    entries = np.column_stack([tracked, sensitivities]).ravel()
    capacity = min(integration.max_steps + 1, LARGEST_HISTORY // (POINTS * len(entries)))
    history = History(
        integration=integration,
        slot=compiled.recall_slot,
        lags=np.zeros(padded(len(track_of)) + len(track_of) * integration.width),
        track_of=track_of,
        entries=entries,
        initial=np.zeros(len(entries)),
        begins=np.empty(capacity),
        lengths=np.empty(capacity),
        terms=np.empty((capacity, POINTS * len(entries))),
    )
    callback = _recall.bind(history)
    exchange = integration.simulation.frames[:, compiled.recall_slot :]
    exchange[:, RECALL_FUNCTION], exchange[:, RECALL_CONTEXT] = callback.function, callback.context
    return history


@entry_point()
def _recall(history: History) -> int:
    """Called by the model's functions, for the lagged values, their slopes and their sensitivities."""
    simulation, width = history.integration.simulation, history.integration.width
    count = len(history.track_of)
    exchange = simulation.frames[simulation.experiment, history.slot :]
    time, out = exchange[RECALL_TIME], exchange[RECALLED:]
    for lag in range(count):
        step = _step_at(history, min(max(time, history.earliest), history.latest) - history.lags[lag])
        first = history.track_of[lag] * (1 + width)
        then = time - history.lags[lag]
        value, slope = _evaluate(history, step, first, then)
        out[lag], out[count + lag] = value, slope
        for column in range(width):
            by_lag = slope * history.lags[len(history.lags) - (count - lag) * width + column]
            out[2 * count + lag * width + column] = _evaluate(history, step, first + 1 + column, then)[0] - by_lag
    return OK


@inline_kernel
def _step_at(history: History, time: float) -> int:
    """The last that begins at or before a time; -1 before the start."""
    low, high = -1, history.count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if history.begins[middle] <= time else (low, middle)
    return low


@inline_kernel
def _evaluate(history: History, step: int, entry: int, time: float) -> tuple[float, float]:
    if step < 0:
        return history.initial[entry], 0.0
    fraction = (time - history.begins[step]) / history.lengths[step]
    value = slope = 0.0
    for point in range(POINTS - 1, -1, -1):
        slope = slope * (fraction - _NODES[point]) + value
        value = value * (fraction - _NODES[point]) + history.terms[step, entry * POINTS + point]
    return value, slope / history.lengths[step]


@kernel
def remember(history: History, step: int) -> None:
    """Make the step just taken the last, with this number."""
    integration = history.integration
    length = integration.time - integration.time_before
    before, now = integration.time_before, integration.time
    clock = now - integration.start if integration.has_far_origin else abs(now) + abs(integration.start)
    if length < SHORTEST_CURVED * clock:
        _set_tangent(history, history.terms[step], length)
    elif integration.has_far_origin:
        # The clock is too coarse for the nodes. Once the stepper's polynomial is built, any origin will do for it.
        probe_at(integration, before)
        integration.time_before, integration.time = 0.0, length
        _set_interpolant(history, history.terms[step], length)
        integration.time_before, integration.time = before, now
    else:
        _set_interpolant(history, history.terms[step], length)
    history.begins[step], history.lengths[step] = integration.time_before, length
    history.count = step + 1


@kernel
def _set_tangent(history: History, terms: Vector, length: float) -> None:
    integration = history.integration
    rates(integration, integration.time, integration.y, integration.probe)
    for index in range(len(terms)):
        terms[index] = 0.0
    for entry, place in enumerate(history.entries):
        change = length * integration.probe[place]
        terms[entry * POINTS], terms[entry * POINTS + 1] = integration.y[place] - change, change


@kernel
def _set_interpolant(history: History, terms: Vector, length: float) -> None:
    """The stiff stepper gives changes rather than values, whose rounding in the slopes would keep its steps short."""
    integration = history.integration
    for point in range(POINTS):
        time = integration.time_before + _NODES[point] * length
        if integration.is_stiff:
            for index in range(len(integration.probe)):
                integration.probe[index] = 0.0
            add_stiff_change(integration, time, integration.probe)
        else:
            probe_at(integration, time)
        for entry, place in enumerate(history.entries):
            terms[entry * POINTS + point] = integration.probe[place]
    for first in range(0, len(terms), POINTS):
        for level in range(1, POINTS):
            for point in range(POINTS - 1, level - 1, -1):
                difference = terms[first + point] - terms[first + point - 1]
                terms[first + point] = difference / (_NODES[point] - _NODES[point - level])
    for entry, place in enumerate(history.entries):
        terms[entry * POINTS] += integration.stiff.differences[0, place] if integration.is_stiff else 0.0


@kernel
def history_mismatch(history: History) -> float:
    """How far `y` lies from where the history would have it, in units of the tolerance."""
    integration = history.integration
    largest = 0.0
    for entry, place in enumerate(history.entries):
        slack = SENSITIVITY_SLACK if place >= integration.states else 1.0
        size = abs(integration.y[place])
        if place < integration.states:
            size = min(size, integration.atol[len(integration.y) + place])
        tolerance = (integration.atol[place] + integration.rtol * size) * slack
        expected, _ = _evaluate(history, history.count - 1, entry, integration.time)
        largest = max(largest, abs(integration.y[place] - expected) / tolerance)
    return largest
