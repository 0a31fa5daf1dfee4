"""NIST's certified nonlinear regression problems, with default settings and no bounds."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.status import Status
from support import study_of


def problems(reference_data, **sections):
    for name, problem in json.loads((reference_data / "nist" / "models.json").read_text()).items():
        rows = np.loadtxt(reference_data / "nist" / problem["file"], skiprows=problem["data_lines"][0] - 1)
        table = pd.DataFrame(rows, columns=problem["columns"])
        if problem["response"] != "y":
            table["y"] = np.log(table["y"])
        config = {
            "model": {"outputs": {"y": problem["formula"]}},
            "data": {"measurements": table},
            "parameters": problem["start1"],
        }
        yield name, problem, study_of(config, **sections)


@pytest.mark.parametrize("estimator", [None, "levenberg_marquardt"])
def test_all_54_starts_reach_six_digits(reference_data, estimator):
    outcomes = {}
    for name, problem, study in problems(reference_data, estimator=estimator):
        chain, certified = study.chain(study.case(0)), np.array(list(problem["certified_values"].values()))
        for start in ("start1", "start2"):
            fit = chain.fit(np.array(list(problem[start].values()), dtype=float))
            outcomes[name, start] = fit.status == Status.CONVERGED and np.abs(fit.estimate / certified - 1).max() < 1e-6
    assert len(outcomes) == 54
    assert [pair for pair, reached in outcomes.items() if not reached] == []


def test_standard_deviations_to_four_digits(reference_data):
    for name, problem, study in problems(reference_data):
        if name != "Lanczos1":
            case = study.case(0)
            at = Linearisation(
                case.problem, study.chain(case).fit(study.starts.draw(0)[0]).estimate, study.config.statistics
            )
            errors = at.standard_errors(np.eye(len(at.values)))
            assert errors == approx(list(problem["certified_standard_deviations"].values()), rel=1e-4), name
