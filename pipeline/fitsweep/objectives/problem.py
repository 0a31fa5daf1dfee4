"""One optimisation problem: all that an estimator sees."""

from fitsweep.objectives.fit_problem import FitProblem

Problem = FitProblem
