"""A model with a goal to minimise or maximise."""

from fitsweep.study.fit_study import FitStudy


class OptimumStudy(FitStudy):
    pass
