"""How a fit ended. The numbers are stored in archives: add new ones at the end."""

from enum import IntEnum

# What a kernel returns when there is nothing to report.
OK = 0


class Status(IntEnum):
    PENDING = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    TIME_LIMIT = 3
    STALLED = 4
    PLATEAU = 5
    NON_FINITE = 6
    TOO_MANY_STEPS = 7
    BLOW_UP = 8
    DIVERGED = 9
    SINGULAR = 10
    CRASHED = 11
    NO_BASE_FIT = 12
    NO_STEADY_STATE = 13
    NEGATIVE_LAG = 14
    INFEASIBLE = 15
    MODEL_ERROR = 16
    INACCURATE = 17

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.PENDING: "not fitted yet; run the same command again to continue",
    Status.CONVERGED: "the estimator's convergence test was met",
    Status.ITERATION_LIMIT: "still moving at the last iteration; raise the estimator's max_iterations",
    Status.TIME_LIMIT: "still moving when time ran out; raise the estimator's max_seconds",
    Status.STALLED: "no step lowers the loss although it still slopes; the loss may have a corner or a jump here, the "
    "model may fail just beyond, the method may have stopped short, or the predictions may be too rough: try other "
    "starts, narrow the bounds, add trust_region to the estimators, or tighten solver.rtol",
    Status.PLATEAU: "the predictions respond to no parameter here; start nearer to plausible values",
    Status.NON_FINITE: "the model or the loss gave NaN or infinity; look for a division by zero, an overflow, or the "
    "root or logarithm of a value that is not positive, and narrow the bounds; a state y that runs out under a root "
    "needs sqrt(max(y, 0))",
    Status.TOO_MANY_STEPS: "the integrator used up solver.max_steps; raise it, use solver.method auto, or narrow "
    "the bounds",
    Status.BLOW_UP: "the solution blows up or is singular, so the integrator's step shrank to nothing; check the "
    "signs in the equations and narrow the bounds",
    Status.DIVERGED: "an undamped step left the region where the model works; add data_perturbation, or use "
    "trust_region",
    Status.SINGULAR: "the linearised problem has no unique solution; use trust_region",
    Status.CRASHED: "this fit kept killing its worker; see the worker's log",
    Status.NO_BASE_FIT: "replicate 0 has no converged fit, so there are no residuals to resample; add starts",
    Status.NO_STEADY_STATE: "the states do not come to rest at a stable point: they grow, oscillate or sit on an "
    "unstable one; check the equations and initial values, narrow the bounds, or raise solver.max_steps",
    Status.NEGATIVE_LAG: "a lag is negative, so a state's future would be needed; give the lag a lower bound of 0",
    Status.INFEASIBLE: "no point that meets all the constraints was found from this start; try other starts, or "
    "ease a constraint",
    Status.MODEL_ERROR: "the model's Python function raised an exception, which is stored as the fit's message",
    Status.INACCURATE: "the integration cannot be trusted here: at tighter tolerances the loss keeps moving, as it "
    "does where a chaotic or unstable system magnifies every error, or the integrator fails; fit shorter stretches of "
    "time as experiments of their own, narrow the bounds, or raise solver.max_steps",
}


class Remark(IntEnum):
    """Something that an estimator has to say about a fit, beside how it ended."""

    NONE = 0
    NOT_SELF_STARTED = 1

    @property
    def sentence(self) -> str:
        return "" if self == Remark.NONE else "The first and last slopes gave bfit no start, so it used the sweep's."
