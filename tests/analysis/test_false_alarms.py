"""Under a true model each test is significant as often as its level says. The margins are three binomial deviations."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from fitsweep.analysis.portmanteau import Series, portmanteau_tests

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "false_alarms.py"))


def rates(label, count):
    return BENCHMARK["false_alarms"](BENCHMARK["SETTINGS"][label], count)


def margin(count):
    return 3 * np.sqrt(0.05 * 0.95 / count)


@pytest.mark.parametrize(("label", "count"), [("decay, 12 values twice", 400), ("shared rate, noise 1 to 100", 150)])
def test_lack_of_fit_and_portmanteau(label, count):
    assert rates(label, count) == approx({"lack of fit": 0.05, "Portmanteau": 0.05}, abs=margin(count))


@pytest.mark.parametrize("label", ["peak in noise", "sine in noise", "step in noise"])
def test_a_searched_feature_in_pure_noise(label):
    assert rates(label, 50)["regression"] < 0.05 + margin(50)


def test_five_hundred_experiments_with_an_amplitude_each():
    shape, random = np.exp(-0.2 * np.arange(8)), np.random.default_rng(1)
    basis = np.kron(np.eye(500), shape[:, None] / np.linalg.norm(shape))
    series = {"y": Series(np.arange(4000), np.repeat(np.arange(500), 8), None)}

    def outcome(errors):
        return portmanteau_tests(errors - basis @ (basis.T @ errors), basis, series, 0.05)["y"]

    errors = random.standard_normal((400, 500, 8))
    residuals = errors - (errors @ shape)[..., None] * shape / (shape @ shape)
    sums = np.array([(residuals[..., lag:] * residuals[..., : 8 - lag]).sum(axis=(1, 2)) for lag in range(5)])
    correlations = (sums[1:] / sums[0]).T
    distances = ((correlations - correlations.mean(axis=0)) ** 2).sum(axis=1)
    true = [outcome(one.ravel()) for one in errors[:4]]
    # A large p-value rests on 49 simulations, and so has a deviation of up to 0.07.
    assert [one.p_value for one in true] == approx([np.mean(distances >= own) for own in distances[:4]], abs=0.2)
    assert true[0].expected_correlation == approx(-(shape[1:] @ shape[:-1]) / (shape @ shape) / 7, abs=0.008)
    # The fit makes the correlation negative, so a faint trend only brings it nearer to zero.
    drifting = outcome(random.standard_normal(4000) + 0.12 * np.tile(np.arange(8) - 2.0, 500))
    assert (drifting.pattern, drifting.p_value < 0.01, drifting.correlation < 0) == ("trend", True, True)
