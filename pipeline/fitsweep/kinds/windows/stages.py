"""The order of a tracked study's fits. Each series along the other axes hands its own state from window to window."""

from typing import TYPE_CHECKING

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.errors import FitsweepError
from fitsweep.status import Status
from fitsweep.study.plan import Plan, describe_coords
from fitsweep.study.stages import FinishedFits, Stage, StepSequence, converged_losses

if TYPE_CHECKING:
    from fitsweep.kinds.windows.study import TrackStudy


def window_stage(study: "TrackStudy", finished: FinishedFits) -> Stage:
    first = first_unfinished_window(study.plan, finished)
    if first is None:
        return Stage("fit_windows")
    # Only the last finished window is gone through again, for the state that it hands on.
    cases = study.plan.cases_at("window", max(first - 1, 0)).tolist()
    return Stage("fit_windows", sequences=(_series(study, finished, case) for case in cases))


def first_unfinished_window(plan: Plan, finished: FinishedFits) -> int | None:
    """The position of the first window in which any series lacks a fit."""
    # The window is the first axis, so the fits are in its order.
    for block in finished.blocks():
        pending = block[finished.read("status", block) == Status.PENDING]
        if len(pending):
            return int(plan.position_along("window", plan.case_of(pending))[0])
    return None


def _series(study: "TrackStudy", finished: FinishedFits, case: int) -> StepSequence:
    """Start 0 is the last estimate. Where a window has no converged fit, that estimate carries the state across it."""
    plan = study.plan
    # NaN in the first window, which starts from the model's initial values.
    state = finished.read("initial_state", plan.fits_of(case)[:1])[0]
    estimate = None
    for position in range(plan.positions(case)["window"], len(study.windows)):
        case = plan.moved_to("window", position, case)
        work = study.work(plan.fits_of(case), np.tile(state, (plan.starts, 1)))
        if estimate is not None:
            work.guesses[0] = estimate
        values = (yield work).values
        losses = converged_losses(values["status"], values["loss"])
        estimate = values["estimate"][losses.argmin()] if np.isfinite(losses).any() else values["guess"][0]
        state = _end_state(study, case, state, estimate)


def _end_state(study: "TrackStudy", case: int, state: Vector, estimate: Vector) -> Vector:
    """Simulated here, since one simulation mostly costs less than a task."""
    ended = study.end_state(case, state, estimate)
    if ended is None:
        coords = study.plan.coords(case)
        window = coords.pop("window")
        series = f" of {describe_coords(coords)}" if coords else ""
        raise FitsweepError(
            f"The model cannot be simulated through window {window}{series}, so no later one can start."
        )
    return ended
