"""Fits per second on the nonlinear example: one worker, archive included, against SciPy over odeint."""

import tempfile
import time

import numpy as np
from peers import ATOL, CONFIGS, RTOL, fit_with_scipy, nonlinear_residuals

from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep

STARTS, SCIPY_STARTS, OPTIMUM = 50_000, 100, 3.3807978e-8


def sweep(folder, starts):
    settings = [f"sweep.starts={starts}", f"solver.rtol={RTOL}", f"solver.atol={ATOL}"]
    return run_sweep(CONFIGS / "nonlinear" / "sweep.yaml", f"{folder}/fits.zarr", Compute(workers=1), True, settings)


def main():
    with tempfile.TemporaryDirectory() as folder:
        sweep(folder, 2)
        began = time.perf_counter()
        results = sweep(folder, STARTS)
        ours = (time.perf_counter() - began) / STARTS
        losses, guesses = results.fits.loss.values, results.fits.guess.values[:SCIPY_STARTS]
    scipy_losses, theirs = fit_with_scipy(nonlinear_residuals(), guesses, 0.01, 100)
    for name, seconds, found in (("fitsweep", ours, losses), ("SciPy", theirs, scipy_losses)):
        print(f"{name:9} {1e3 * seconds:7.3f} ms per fit, {np.mean(found < 1.01 * OPTIMUM):.1%} at the optimum")
    print(f"fitsweep does {theirs / ours:.0f} times as many fits per second, with its cluster's start and its archive")


if __name__ == "__main__":
    main()
