"""What is said of an optimum: which constraints bind, and the model's quantities or the river's plan."""

from dataclasses import replace

import numpy as np

from fitsweep.analysis.records import Record
from fitsweep.arrays import Vector
from fitsweep.kinds.optimum.expansion import GOAL
from fitsweep.kinds.river.decisions import PLANT_TO_RIVER, POLLUTER_TO_PLANT
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.minimisation.scaled_problem import step_scale
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.simulate.simulator import Simulator
from fitsweep.study.fit_study import FitCase

# In mg/l.
BINDING_OXYGEN = 1e-4


def describe_constraints(case: FitCase, values: Vector) -> list[Record]:
    """Each where it is tightest."""
    problem, inequalities = case.problem, case.problem.setup.inequalities
    if inequalities is None or problem.constraints is None:
        return []
    point, own = problem.space.to_point(values), problem.constraints
    slopes, scale = problem.derivatives(point, np.arange(len(point))), step_scale(problem, point)
    records = []
    for number, formula in enumerate(inequalities.formulas):
        row = max(np.flatnonzero(own.inequality == number), key=lambda row: slopes.excess[row])
        has_time = inequalities.varies_by_row[number] and inequalities.sides.has_times
        records.append(
            {
                "formula": formula,
                "slack": -slopes.excess[row],
                "state": "broken"
                if slopes.broken(scale)[row]
                else "binding"
                if slopes.binding(scale)[row]
                else "slack",
                "experiment": case.bound_model.experiment_labels(own.experiment[[row]])[0],
                "time": own.time[row] if has_time else None,
            }
        )
    return records


def describe_optimum(case: FitCase, values: Vector) -> Record:
    """For a case that has no measurements."""
    if isinstance(case.problem, RiverProblem):
        return {"plan": _describe_plan(case.problem, case.problem.decisions.without_idle_routes(values))}
    setup, names = case.problem.setup, [name for name in case.bound_model.equations.quantities if name != GOAL]
    model, points = (
        case.bound_model.equations.predicting(names),
        setup.observations.take(np.zeros(len(names), np.int64)),
    )
    constants = {**case.bound_model.constants_of(model), **setup.constants}
    setup = replace(
        setup, model=model, constants=constants, observations=replace(points, response=np.arange(len(names)))
    )
    predicted = Simulator(setup, derivatives=False).predict(values).values if names else ()
    return {"quantities": dict(zip(names, predicted)), "constraints": describe_constraints(case, values)}


def worst_violation(problem: FitProblem, values: Vector) -> float:
    slopes = problem.derivatives(problem.space.to_point(values), np.zeros(0, dtype=np.int64))
    return np.inf if slopes.status else float((slopes.excess / (slopes.sizes + 1e-300)).max(initial=0.0))


def decided(problem: FitProblem, values: Vector) -> dict[str, float]:
    """By name; of a river, without the routes that are not used."""
    if not isinstance(problem, RiverProblem):
        return dict(zip(problem.space.names, values))
    named = zip(problem.space.names, problem.decisions.without_idle_routes(values), problem.decisions.is_route)
    return {name: value for name, value, is_route in named if value > 0 or not is_route}


def pipes_in_use(problem: RiverProblem, values: Vector) -> bytes:
    outcome, used, _ = problem.outcome(values[None])
    return used[outcome.pipe_cost[0] > 1].tobytes()


def _describe_plan(problem: RiverProblem, values: Vector) -> Record:
    basin, decisions, settings = problem.basin, problem.decisions, problem.settings
    (outcome, used, _), sites = problem.outcome(values[None]), basin.sites + 1
    costs = {f"plant {site}": cost for site, cost in zip(sites, outcome.plant_cost[0])}
    costs |= {f"augmentation {one.section}": cost for one, cost in zip(settings.augmentation, outcome.release_cost[0])}
    routes = []
    for route, flow, cost in zip(used, outcome.route_flow[0], outcome.pipe_cost[0]):
        kind, target = decisions.kind[route], decisions.target[route]
        source = f"{'plant' if kind == PLANT_TO_RIVER else 'polluter'} {sites[decisions.source[route]]}"
        sink = f"plant {sites[target]}" if kind == POLLUTER_TO_PLANT else f"section {target + 1}"
        if flow > 1e-6:
            costs[f"pipe {source} to {sink}"], share = cost, values[decisions.first_route + route]
            routes.append(
                {"from": source, "to": sink, "share": share, "flow_cfs": flow, "miles": decisions.miles[route]}
            )
    margin = outcome.oxygen[0, problem.regulated] - settings.standard
    return {
        "cost": outcome.cost[0],
        "cost_items": {name: cost for name, cost in costs.items() if cost >= 0.5},
        "plants": [
            {"section": site, "removal": removal, "flow_cfs": flow}
            for site, removal, flow in zip(sites, values, outcome.plant_flow[0])
        ],
        "releases": {str(one.section): flow for one, flow in zip(settings.augmentation, values[len(sites) :])},
        "routes": routes,
        "existing_removal": settings.existing_removal,
        "standard": settings.standard,
        "lowest_oxygen": margin.min(initial=np.inf) + settings.standard,
        "binding_sections": problem.regulated[np.abs(margin) <= BINDING_OXYGEN] + 1,
        "violated_sections": problem.regulated[margin < -BINDING_OXYGEN] + 1,
        "is_tributary": basin.is_tributary,
        "miles": basin.head_miles + basin.length * ~basin.is_tributary,
        "oxygen": outcome.oxygen[0],
        "bod": outcome.bod[0],
        "flow_cfs": outcome.flow[0],
    }
