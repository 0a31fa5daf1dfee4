"""Tests each experiment against the others.

Each parameter in turn gets a shift in that experiment alone, which is tested by t, with Bonferroni's allowance for the
number of such tests. The worst experiment, if it fails, is set aside and the rest are tested again, so that it neither
hides another nor makes the sound ones look wrong.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.findings.sweep import Influence

MOST_SET_ASIDE = 10
# With less than this share of a shift's effect left over by the other parameters, it cannot be tested.
LEAST_ROOM = 1e-6
MOST_EVALUATIONS = 30


class _Shift(NamedTuple):
    """Of one parameter in one experiment."""

    experiment: int
    place: int
    t: float
    dof: float
    tests: int = 1

    @property
    def p_value(self) -> float:
        tail = special.ndtr(-abs(self.t)) if np.isinf(self.dof) else special.stdtr(self.dof, -abs(self.t))
        return min(2 * float(tail) * self.tests, 1.0)


def experiment_influences(linear: Linearisation, labels: Sequence[str]) -> list[Influence]:
    """The most discordant first. `linear` is the fit to all the experiments."""
    if linear.is_exact or not np.isfinite(linear.loss):
        return []
    tester, risk, experiments = _Tester(linear), 1 - linear.settings.level, linear.observed.experiment
    kept, found = tester.usable.copy(), list[_Shift]()
    while shifts := sorted(tester.largest_shifts(kept), key=lambda shift: -abs(shift.t)):
        if shifts[0].p_value >= risk or len(found) == MOST_SET_ASIDE or len(np.unique(experiments[kept])) <= 2:
            found += shifts
            break
        refitted = tester.refitted(shifts[0], kept)
        # Where the loss is far from a parabola, the refit's standard error can hide a shift that is certain.
        found.append(refitted if refitted.p_value < risk else shifts[0])
        kept &= experiments != shifts[0].experiment
    return [
        Influence(
            experiment=labels[shift.experiment],
            parameter=linear.problem.space.names[shift.place],
            standard_errors=shift.t,
            p_value=shift.p_value,
            significant=shift.p_value < risk,
        )
        for shift in found
    ]


class _Tester:
    """Works on the residuals and derivatives of the values, each over its own noise."""

    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._experiments = linear, linear.observed.experiment
        self._weights = linear.precisions / np.sqrt(linear.row_variances[: len(linear.observed)])
        self._residuals, self._slopes = self._standardised(linear.predictions, linear.sensitivities)
        self._knows_noise = linear.noise_is_given and linear.problem.objective.is_gaussian
        self.usable: Mask = np.isfinite(self._slopes).all(axis=1) & np.isfinite(self._residuals)

    def largest_shifts(self, kept: Mask) -> list[_Shift]:
        """For each experiment, by linear theory."""
        slopes, experiments = self._slopes[kept], self._experiments[kept]
        basis = Information(slopes, self._linear.tolerance).basis
        residuals = self._residuals[kept] - basis @ (basis.T @ self._residuals[kept])
        squares, dof = float(residuals @ residuals), len(residuals) - basis.shape[1] - 1
        if dof < 1 and not self._knows_noise:
            return []
        shifts, tests = [], 0
        for experiment in np.unique(experiments).tolist():
            rows = experiments == experiment
            places = np.flatnonzero(slopes[rows].any(axis=0))
            own = slopes[np.ix_(rows, places)] / np.linalg.norm(slopes[np.ix_(rows, places)], axis=0)
            room = 1 - ((basis[rows].T @ own) ** 2).sum(axis=0)
            testable = room > LEAST_ROOM
            ts = residuals[rows] @ own[:, testable] / np.sqrt(room[testable])
            if not self._knows_noise:
                ts /= np.sqrt(np.maximum(squares - ts**2, 1e-30 * squares) / dof)
            if len(ts) and np.isfinite(ts).all():
                pick = int(np.argmax(np.abs(ts) >= np.abs(ts).max() * (1 - 1e-6)))
                shifts.append(_Shift(experiment, int(places[testable][pick]), ts[pick], self._dof(experiment, dof)))
                tests += len(ts)
        # Of two experiments, each departs from the other by just as much.
        tests = max(tests // 2, 1) if len(np.unique(experiments)) == 2 else tests
        return [shift._replace(tests=tests) for shift in shifts]

    def refitted(self, shift: _Shift, kept: Mask) -> _Shift:
        """With the t of a fit in which the experiment has a value of its own; NaN if that fit fails."""
        from scipy.optimize import least_squares

        linear, place, is_own = self._linear, shift.place, self._experiments[kept] == shift.experiment
        space, chosen = linear.problem.space, [*range(len(linear.values)), place]
        start, norms = linear.values[chosen], linear.whole.norms[chosen] / np.sqrt(np.nanmean(linear.row_variances))

        def model(steps: Vector) -> tuple[Vector, Matrix]:
            values = start + steps / norms
            others = self._at(values[:-1], kept)
            own = self._at(np.where(np.arange(len(space)) == place, values[-1], values[:-1]), kept)
            slopes = np.where(is_own[:, None], own[1], others[1])
            slopes = np.column_stack([slopes, slopes[:, place] * is_own])
            slopes[is_own, place] = 0.0
            return np.where(is_own, own[0], others[0]), -slopes / norms

        bounds = (space.lower[chosen] - start) * norms - 1e-9, (space.upper[chosen] - start) * norms + 1e-9
        try:
            fit = least_squares(
                lambda steps: model(steps)[0],
                np.zeros(len(start)),
                lambda steps: model(steps)[1],
                bounds,
                method="dogbox",
                max_nfev=MOST_EVALUATIONS,
            )
        except (ValueError, np.linalg.LinAlgError):
            return shift._replace(t=np.nan)
        information, contrast = Information(fit.jac, linear.tolerance), np.zeros(len(start))
        contrast[[place, -1]] = -1, 1
        variance = 1.0 if self._knows_noise else 2 * fit.cost / max(len(is_own) - information.rank, 1)
        t = contrast @ fit.x / np.sqrt(variance * information.variances(contrast[None])[0])
        return shift._replace(t=t if fit.success else np.nan)

    def _at(self, values: Vector, kept: Mask) -> tuple[Vector, Matrix]:
        prediction = self._linear.problem.simulator.predict(values)
        residuals, slopes = self._standardised(prediction.values, prediction.sensitivities)
        return residuals[kept], slopes[kept]

    def _standardised(self, predictions: Vector, sensitivities: Matrix) -> tuple[Vector, Matrix]:
        problem, observed = self._linear.problem, self._linear.observed
        residuals = self._weights * (problem.transformed(observed.value) - problem.transformed(predictions))
        factors = self._weights * problem.objective.transform_slopes(observed, predictions)
        return residuals, factors[:, None] * sensitivities

    def _dof(self, experiment: int, most: int) -> float:
        """A response whose noise rests on few values does not borrow certainty from the others."""
        groups = self._linear.groups
        least = float(groups.dofs[groups.of_value[self.usable & (self._experiments == experiment)]].min())
        return np.inf if self._knows_noise else min(most, least)
