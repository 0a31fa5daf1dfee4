"""The compiled step solver against SciPy's."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from fitsweep.minimisation.bounded_least_squares import (
    BoundedLeastSquares,
    new_bounded_least_squares,
    solve_within_bounds,
    triangulate,
)
from fitsweep.native import Struct, entry_point


class Call(Struct):
    solver: BoundedLeastSquares
    damping: float
    fall: float = 0.0


@entry_point()
def solve(call: Call) -> int:
    triangulate(call.solver)
    call.fall = solve_within_bounds(call.solver, call.damping)
    return 0


@pytest.mark.parametrize("damping", [0.0, 2.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_step_and_the_fall(seed, damping):
    random = np.random.default_rng(seed)
    jacobian, residuals = random.normal(size=(6, 14)) + 1, 3 * random.normal(size=14)
    solver = new_bounded_least_squares(6, 14)
    solver.columns[:] = np.vstack([jacobian, residuals])
    solver.low[:], solver.high[:] = -0.3, 0.2
    call = Call(solver=solver, damping=damping)
    solve(call)

    design = np.vstack([jacobian.T, np.sqrt(damping) * np.eye(6)])
    expected = lsq_linear(design, np.r_[-residuals, np.zeros(6)], (-0.3, 0.2), method="bvls")
    assert solver.step == approx(expected.x, abs=1e-10)
    assert call.fall == approx(residuals @ residuals - 2 * expected.cost)
