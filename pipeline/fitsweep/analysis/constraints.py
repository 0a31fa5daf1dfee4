"""Which of a model's inequalities bind at a point, and which are broken."""

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.findings.case import Constraint, ConstraintState
from fitsweep.minimisation.scaled_problem import step_scale
from fitsweep.objectives.constraints import Constraints
from fitsweep.objectives.problem import Problem
from fitsweep.study.bound_model import BoundModel


def describe_constraints(
    problem: Problem, rows: Constraints | None, bound_model: BoundModel, values: Vector
) -> tuple[Constraint, ...]:
    """Each where it is tightest. `rows` says what each of the problem's constraints stands for."""
    inequalities = bound_model.inequalities
    if inequalities is None or rows is None:
        return ()
    point = problem.space.to_point(values)
    derivatives, scale = problem.derivatives(point, np.arange(len(point))), step_scale(problem, point)
    states = np.full(len(derivatives.excess), ConstraintState.SLACK, dtype=object)
    states[derivatives.binding(scale)] = ConstraintState.BINDING
    states[derivatives.broken(scale)] = ConstraintState.BROKEN
    described = []
    for number, formula in enumerate(inequalities.formulas):
        row = max(np.flatnonzero(rows.inequality == number), key=lambda row: derivatives.excess[row])
        has_time = inequalities.varies_by_row[number] and inequalities.sides.has_times
        described.append(
            Constraint(
                formula=formula,
                slack=-derivatives.excess[row],
                state=states[row],
                experiment=bound_model.experiment_labels(rows.experiment[[row]])[0],
                time=rows.time[row] if has_time else None,
            )
        )
    return tuple(described)
