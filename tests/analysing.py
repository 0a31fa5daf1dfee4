"""A case's findings, as users get them, without a cluster or an archive."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from fitsweep.analysis.base import analyse_cases
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.api.load import load_study
from fitsweep.report.wording import worded_json
from fitsweep.study.batch import fit_batch
from support import as_config

TESTS = Path(__file__).parent


def input_path(name):
    (path,) = TESTS.glob(f"*/inputs/{name}/sweep.yaml")
    return path


def input_data(name):
    return pd.read_csv(input_path(name).with_name("data.csv"))


def analysed(study, case=0, allowance=1.0):
    """Also the fits, with the rank of each one's minimum."""
    fits = CaseFits.of(case, fit_batch(study, study.work(study.plan.fits_of(np.array([case]))), math.inf).values)
    ((findings, ranks),) = analyse_cases(study, [fits], [allowance])
    return worded_json(findings), fits, ranks


def findings_of(config, **sections):
    return analysed(load_study(as_config(config, **sections)))[0]


def findings_of_input(name, *overrides):
    return analysed(load_study(input_path(name), overrides))[0]
