"""A few fits, spread over a study's plan, from which the cost of the whole is estimated."""

import numpy as np

from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, fit_batch

TRIAL_FITS, TRIAL_SECONDS = 24, 2.0


def trial_fits(study: Study, seconds: float = TRIAL_SECONDS) -> Batch:
    """Fit in this process: once, and then for as long as `seconds` allows."""
    plan = study.plan
    drawn = np.random.default_rng(0).integers(plan.fits, size=TRIAL_FITS)
    fits = plan.fit_number(study.unanchored_cases(plan.case_of(drawn)), plan.start_of(drawn))
    return fit_batch(study, study.work(np.array(list(dict.fromkeys(fits)))), seconds)
