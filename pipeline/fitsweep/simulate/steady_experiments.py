"""Integrates experiments that start from a steady state, or are measured at one."""

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.model.symbolic import SETTLING
from fitsweep.native import Callback, Struct, entry_point, kernel
from fitsweep.simulate.integrate import advance_to, start_experiment
from fitsweep.simulate.outputs import call_model, enter_experiment, record
from fitsweep.simulate.steady_solver import Settling, new_settling, settle
from fitsweep.simulate.workspace import FOREVER, Integration, copy
from fitsweep.status import OK


class SteadyStates(Struct):
    run: Integration
    settling: Settling
    equilibrates_function: int  # zero if no experiment does
    resumed_function: int
    settling_slot: int
    condition: Vector
    equilibrium_of: Indices  # for each experiment, its row of `equilibria`
    equilibria: Matrix
    is_found: Indices


def bind_steady_states(run: Integration, program: CompiledModel, equilibrium_of: Indices) -> Callback:
    count = equilibrium_of.max() + 1
    work = SteadyStates(
        run=run,
        settling=new_settling(run),
        equilibrates_function=program.address("equilibrates"),
        resumed_function=program.address("resumed"),
        settling_slot=len(program.free) + program.given.index(SETTLING) if SETTLING in program.given else -1,
        condition=np.zeros(1),
        equilibrium_of=equilibrium_of,
        equilibria=np.zeros((count, len(run.y))),
        is_found=np.zeros(count, dtype=np.int64),
    )
    return _integrate_with_steady_states.bind(work)


@entry_point("the search for steady states")
def _integrate_with_steady_states(work: SteadyStates) -> int:
    for row in range(len(work.is_found)):
        work.is_found[row] = 0
    for experiment in range(len(work.equilibrium_of)):
        status = _start(work, experiment)
        if status == OK:
            status = _record_points(work)
        if status != OK:
            return status
    return OK


@kernel
def _start(work: SteadyStates, experiment: int) -> int:
    run, simulation, row = work.run, work.run.simulation, work.equilibrium_of[experiment]
    if work.equilibrates_function:
        enter_experiment(simulation, experiment)
        call_model(simulation, work.equilibrates_function, run.start, run.y, work.condition)
    if work.condition[0] == 0.0:
        start_experiment(run, experiment, run.initial_function, run.probe)
        return OK
    if not work.is_found[row]:
        simulation.frames[experiment, work.settling_slot] = 1.0
        start_experiment(run, experiment, run.initial_function, run.probe)
        run.point = run.point_stop = len(simulation.times) - 1
        status = settle(work.settling)
        simulation.frames[experiment, work.settling_slot] = 0.0
        if status != OK:
            return status
        copy(run.y, work.equilibria[row])
        work.is_found[row] = 1
    start_experiment(run, experiment, work.resumed_function, work.equilibria[row])
    return OK


@kernel
def _record_points(work: SteadyStates) -> int:
    """Those at steady state come last."""
    run, times, status = work.run, work.run.simulation.times, OK
    first_at_rest = run.point_stop
    while first_at_rest > run.point and times[first_at_rest - 1] == FOREVER:
        first_at_rest -= 1
    if first_at_rest > run.point:
        status = advance_to(run, times[first_at_rest - 1])
    if status == OK and first_at_rest < run.point_stop:
        status = settle(work.settling)
        for point in range(first_at_rest, run.point_stop if status == OK else 0):
            record(run.simulation, point, run.y)
    return status
