"""The PEtab test suite and problems of the benchmark collection, against their published figures."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from ruamel.yaml import YAML

from fitsweep.api.load import load_study
from fitsweep.errors import InputError
from simulated_json import simulate_config
from simulating import central_differences

BENCHMARKS = [
    "Boehm_JProteomeRes2014",
    "Brannmark_JBC2010",
    "Bruno_JExpBot2016",
    "Crauste_CellSystems2017",
    "Elowitz_Nature2000",
    "Fujita_SciSignal2010",
    "Sneyd_PNAS2002",
    "Zheng_PNAS2012",
]


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 21)])
def test_suite(reference_data, case):
    folder = reference_data / "petab/suite" / case
    solution = YAML(typ="safe").load(folder / f"_{case}_solution.yaml")
    got = simulate_config(folder / f"_{case}.yaml", {})
    assert got["negative_log_likelihood"] == approx(-solution["llh"], abs=solution["tol_llh"])
    expected = pd.read_csv(folder / solution["simulation_files"][0], sep="\t")
    expected = expected.sort_values(["simulationConditionId", "observableId", "time"], kind="stable")
    rows = pd.DataFrame(got["predictions"]).sort_values(["experiment", "response", "time"], kind="stable")
    assert list(rows.predicted) == approx(list(expected.simulation), abs=solution["tol_simulations"])


@pytest.mark.parametrize("name", BENCHMARKS)
def test_published_likelihood(reference_data, name):
    folder = reference_data / "petab/benchmarks"
    expected = json.loads((folder / "expected.json").read_text())["problems"][name]
    got = simulate_config(folder / expected["yaml"], {})
    assert got["negative_log_likelihood"] == approx(expected["nllh"], abs=0.005)
    assert len(got["parameters"]) == expected["estimated_parameters"]
    assert len(got["predictions"]) == expected["measurements"]


@pytest.mark.parametrize("name", ["Brannmark_JBC2010", "Bruno_JExpBot2016", "Zheng_PNAS2012"])
def test_gradient(reference_data, name):
    study = load_study(reference_data / f"petab/benchmarks/{name}/{name}.yaml", ["solver.rtol=1e-11"])
    problem = study.case(0).problem
    point = problem.space.to_point(study.guesses[""]) + 0.1 * np.sin(np.arange(len(problem.space)))
    problem.evaluate(point)
    gradient = 2 * problem.evaluation.jacobian @ problem.evaluation.residuals
    expected = central_differences(lambda shift: problem.loss(point + shift), np.zeros(len(point)), 1e-4)
    assert gradient == approx(expected, rel=1e-4, abs=1e-3)


def test_multi_start_on_boehm(reference_data, run):
    problem = reference_data / "petab/benchmarks/Boehm_JProteomeRes2014/Boehm_JProteomeRes2014.yaml"
    losses = run({"petab": problem, "sweep": {"starts": 32}}).fits.loss.values
    assert np.nanmin(losses[1:]) == approx(138.222, abs=1e-3)  # start 0 is the published optimum itself


def test_version_2_is_refused(reference_data):
    with pytest.raises(InputError, match=r"PEtab version 2\.0\.0 is not supported"):
        load_study(reference_data / "petab/suite_v2/0001/_0001.yaml")
