import numpy as np
import pytest
from pytest import approx

from support import curve

X = np.linspace(0.1, 8, 30)
NOISE = 0.005 * np.random.default_rng(0).standard_normal(30)
RATE = {"bounds": [0.01, 10]}


def only_case(results):
    (case,) = results.summary()["cases"]
    return case


def test_two_exponentials_have_two_mirror_minima(run):
    y = 2 * np.exp(-0.3 * X) + np.exp(-3 * X) + NOISE
    parameters = {"a": {"bounds": [0.1, 10]}, "k1": RATE, "b": {"bounds": [0.1, 10]}, "k2": RATE}
    results = run(curve("a*exp(-k1*x) + b*exp(-k2*x)", X, y, parameters), sweep={"starts": 64})
    first, second = only_case(results)["minima"][:2]
    assert first["loss"] == approx(second["loss"])
    assert list(first["estimates"].values()) == approx(np.roll(list(second["estimates"].values()), 2), rel=1e-5)
    assert (results.minima().loss < 1.01 * first["loss"]).sum() == 2
    assert first["starts"] + second["starts"] == (results.fits.loss < 1.001 * first["loss"]).sum()
    assert "cannot tell the best minimum from 1 other" in " ".join(only_case(results)["warnings"])


@pytest.mark.parametrize("bounds", [[0.01, 100], [0.5, 12], [0, 50]])
def test_a_flat_valley_is_one_minimum_with_its_product_determined(run, bounds):
    y = 6 * X + NOISE
    case = only_case(run(curve("a*b*x", X, y, {name: {"bounds": bounds} for name in "ab"}), sweep={"starts": 100}))
    assert [minimum["starts"] for minimum in case["minima"]] == [100]
    assert case["identifiability"] == {"a": "unidentified", "b": "unidentified"}
    assert case["standard_errors"] == {"a": None, "b": None}
    slope = X @ y / (X @ X)
    error = np.sqrt(np.sum((y - slope * X) ** 2) / 29 / (X @ X))
    (product,) = case["combinations"]
    assert (product["formula"], product["value"], product["standard_error"]) == ("a*b", approx(slope), approx(error))


def test_two_valleys_that_mirror_each_other_are_two_minima(run):
    parameters = {"a": RATE, "b": RATE, "c": {"bounds": [-3, 3]}}
    case = only_case(run(curve("a*b*x + c^2", X, 2 * X + 4 + NOISE, parameters), sweep={"starts": 64}))
    assert sorted(round(minimum["estimates"]["c"]) for minimum in case["minima"]) == [-2, 2]


def test_many_minima_and_the_chance_of_another(run):
    results = run(curve("sin(w*x)", X, np.sin(5 * X) + NOISE, {"w": {"bounds": [0.5, 11]}}), sweep={"starts": 12})
    case, ends = only_case(results), results.fits.estimate.values.ravel()
    _, counts = np.unique(ends.round(3), return_counts=True)
    assert sorted(minimum["starts"] for minimum in case["minima"]) == sorted(counts)
    assert case["new_minimum_chance"] == approx((counts == 1).sum() / 12)
    assert case["new_minimum_chance"] > 0


def test_a_best_minimum_reached_once_is_flagged(run):
    case = only_case(
        run(curve("sin(w*x)", X, np.sin(5 * X), {"w": 1}), sweep={"starts": [{"w": 5.1}, {"w": 2}, {"w": 2.01}]})
    )
    assert "reached only once" in case["warnings"][0]


def test_unconverged_fits_are_not_minima(run):
    case = only_case(run("puromycin", estimator={"name": "trust_region", "max_iterations": 1}, sweep={"starts": 4}))
    assert (case["minima"], case["loss"], case["starts"]["failures"]) == ([], None, {"iteration_limit": 4})
