"""The iterates printed in Donnelly's thesis (Tables 2 to 4), and his propane starts."""

import numpy as np
import pytest
from pytest import approx

from fitsweep.status import Status
from support import as_config, fit_once, study_of

FREE = {"a1": 1, "a2": 1, "a3": 1}


def iterates(guess, **options):
    fit = fit_once(
        "nonlinear", guess, parameters=FREE, sweep=None, trace=True, estimator={"name": "quasilinearization", **options}
    )
    return fit, fit.trace[:, :3]


def test_table_2_from_nearly_zero():
    fit, path = iterates([1e-7] * 3)
    printed = [
        [0.48, 0.36, 0.51],
        [1.16, 1.01, 1.68],
        [2.01, 1.92, 3.08],
        [2.26, 2.75, 4.13],
        [2.06, 3.33, 4.83],
        [2.00, 3.49, 5.00],
    ]
    assert path[1:7].round(2).tolist() == printed
    assert fit.status == Status.CONVERGED
    assert fit.estimate == approx([1.9999682, 3.4996226, 5.000598], rel=1e-6)


def test_the_first_iterate_from_ten_diverges():
    fit, path = iterates([10] * 3)
    assert path[1].round(2).tolist() == [-2.74, -73.88, -17.12]
    assert fit.status == Status.DIVERGED


def test_tables_3_and_4_with_data_perturbation():
    fit, path = iterates([10] * 3, data_perturbation=True)
    table_3 = [[9.61, 7.96, 9.32], [8.36, 5.64, 8.27], [7.28, 4.76, 7.65], [4.83, 3.83, 6.40], [3.12, 3.58, 5.54]]
    assert path[1:7].round(2).tolist() == [*table_3, [1.81, 3.45, 4.89]]
    assert path[7].round(3).tolist() == [2.002, 3.498, 5.000]
    assert fit.status == Status.CONVERGED


@pytest.mark.parametrize(
    ("name", "bounds"),
    [("quasilinearization", [None, None]), ("trust_region", [None, None]), ("trust_region", [0, 60])],
)
@pytest.mark.slow
def test_propane_from_every_guess_of_the_thesis(name, bounds):
    model = as_config("propane")["model"]
    model["constants"]["order"] = 1
    parameters = {name: {"guess": 1, "bounds": bounds} for name in ("A", "E_over_R")}
    study = study_of(
        "propane", model=model, parameters=parameters, sweep=None, estimator={"name": name, "data_perturbation": True}
    )
    chain = study.chain(study.case(0))
    for guess in [(35.4, 26.22), (35, 26), (50, 50), (40, 40), (30, 30), (10, 10), (0, 0), (18, 15)]:
        fit = chain.fit(np.array(guess, dtype=float))
        assert (guess, fit.status) == (guess, Status.CONVERGED)
        assert fit.estimate == approx([29.495921, 18.771106], rel=1e-5)
