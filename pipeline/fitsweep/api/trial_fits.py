"""A few fits, spread over a study's plan, from which `check` estimates the whole."""

import numpy as np

from fitsweep.execution.pending import Backlog
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, fit_batch

TRIAL_FITS, TRIAL_SECONDS = 24, 2.0


def trial_fits(study: Study) -> Batch:
    plan = study.plan
    cases, starts = np.divmod(np.random.default_rng(0).integers(plan.fits, size=TRIAL_FITS), plan.starts)
    if study.resamples_residuals:
        cases -= cases % len(plan.axes["replicate"])
    cases *= not study.config.track
    fits = np.array(list(dict.fromkeys(cases * plan.starts + starts)))
    work = Backlog(study, iter([fits]), len(fits)).take(len(fits))
    return fit_batch(study, work, TRIAL_SECONDS)
