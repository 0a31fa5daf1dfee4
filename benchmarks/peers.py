"""The worked examples written by hand for SciPy, as a careful user would: log-parameters, bounds, and odeint."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from scipy.optimize import least_squares

CONFIGS = Path(__file__).parent.parent / "configs"
RTOL, ATOL = 1e-8, 1e-10


def nonlinear_residuals():
    measurements = pd.read_csv(CONFIGS / "nonlinear" / "measurements.csv")
    runs = []
    for row in pd.read_csv(CONFIGS / "nonlinear" / "experiments.csv").itertuples():
        own = measurements[measurements.experiment == row.experiment]
        start, constants = [row.x1_initial, row.x2_initial], (row.ke1, row.ke2, row.ke3)
        runs.append((start, np.r_[0, own.time], constants, own[["x1", "x2"]].to_numpy()))

    def rates(x, _, a1, a2, a3, ke1, ke2, ke3):
        x1, x2 = x
        x3, first = 1 - x1 - x2, a1 * (x1 * x1 - ke1 * x2)
        return -first - a2 * (x1 - ke2 * x3), first - a3 * (x2 - ke3 * x3)

    def residuals(logs):
        a = tuple(np.exp(logs).tolist())
        misses = [odeint(rates, x0, times, a + k, rtol=RTOL, atol=ATOL)[1:] - z for x0, times, k, z in runs]
        misses = np.concatenate(misses).ravel()
        return misses[~np.isnan(misses)]

    return residuals


def fit_with_scipy(residuals, guesses, lower, upper):
    """The losses, and the CPU seconds per fit."""
    began, bounds = time.process_time(), (np.log(lower), np.log(upper))
    losses = [2 * least_squares(residuals, np.log(guess), bounds=bounds).cost for guess in guesses]
    return np.array(losses), (time.process_time() - began) / len(guesses)
