"""Each estimator on the examples, from the same starts: how many reach the optimum, and the CPU time per fit."""

import time

import numpy as np
from peers import CONFIGS

from fitsweep.api.load import load_study
from fitsweep.estimators.chain import Chain
from fitsweep.estimators.registry import parse_estimator

STARTS = 32
# The optimum of each example's first case, recomputed with SciPy.
OPTIMA = {"bod": 25.99027, "nonlinear": 3.3807978e-8, "tracer": 3.1981618e-3, "propane": 0.034516179}
OPTIMA |= {"pinene": 19.87217, "hcl": 7.4537937e-4, "chemcell": 6.97707e-5}
ESTIMATORS = {
    "`trust_region`": {"name": "trust_region"},
    "with `hessian: newton`": {"name": "trust_region", "hessian": "newton"},
    "with `data_perturbation`": {"name": "trust_region", "data_perturbation": True},
    "`levenberg_marquardt`": {"name": "levenberg_marquardt"},
    "`quasilinearization`": {"name": "quasilinearization"},
    "the same, perturbed": {"name": "quasilinearization", "data_perturbation": True},
    "`nelder_mead`": {"name": "nelder_mead"},
    "`scipy` (`least_squares`)": {"name": "scipy"},
}


def measure(study, method, optimum):
    chain = Chain([parse_estimator(method | {"max_seconds": 2})], study.case(0).problem, {})
    guesses = study.starts.draw(0)
    chain.fit(guesses[0])
    began = time.process_time()
    losses = np.array([chain.fit(guess).loss for guess in guesses])
    milliseconds = 1e3 * (time.process_time() - began) / len(guesses)
    return f"{np.mean(losses < 1.001 * optimum):.0%}, {float(f'{milliseconds:.2g}'):g}"


def main():
    studies = {name: load_study(CONFIGS / name / "sweep.yaml", [f"sweep.starts={STARTS}"]) for name in OPTIMA}
    print("| Estimator |", " | ".join(OPTIMA), "|\n|---" + "|---" * len(OPTIMA) + "|")
    with np.errstate(all="ignore"):
        for title, method in ESTIMATORS.items():
            cells = (measure(study, method, OPTIMA[name]) for name, study in studies.items())
            print(f"| {title} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
