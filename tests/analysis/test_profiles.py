import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fitsweep
from support import as_config, curve


def profiled(results, client, level=None):
    (case,) = results.profile(level, client=client)["cases"]
    return case


@pytest.mark.parametrize("scale", [{}, {"scale": "log"}, {"bounds": [1e-8, 1e8]}])
def test_marske_closes_at_95_and_has_three_open_sides_at_99(run, client, scale):
    results = run("bod", parameters={name: own | scale for name, own in as_config("bod")["parameters"].items()})
    assert profiled(results, client)["profile_limits"] == {
        "L": approx([14.04936, 38.4562], rel=2e-6),
        "k": approx([0.1313977, 1.80817], rel=2e-6),
    }
    case = profiled(results, client, 0.99)
    if "bounds" not in scale:
        assert case["profile_limits"] == {"L": [approx(11.53077, rel=2e-6), None], "k": [None, None]}
        assert [side["kind"] for own in case["profiles"].values() for side in own["sides"]] == [
            "closed",
            "open",
            "open",
            "open",
        ]
        assert case["identifiability"] == {"L": "weak", "k": "unidentified"}
    assert fitsweep.open(results.path).summary()["cases"][0]["profile_level"] == 0.99


def test_puromycin(run, client):
    expected = {"Vm": approx([197.3019, 229.2891], rel=1e-6), "K": approx([0.04692034, 0.08615691], rel=1e-6)}
    assert profiled(run("puromycin"), client)["profile_limits"] == expected


def test_a_limit_shaped_by_a_bound_is_marked(run, client):
    parameters = {"L": {"guess": 20, "bounds": [0, 25]}, "k": {"guess": 0.5, "bounds": [0, 10]}}
    profiles = profiled(run("bod", parameters=parameters), client)["profiles"]
    assert profiles["L"]["sides"][1] == {"limit": None, "kind": "bound", "bound": 25}
    assert [side["kind"] for side in profiles["k"]["sides"]] == ["shaped_by_bound", "closed"]


def test_the_likelihood_of_a_mean_gives_students_limits(run, client):
    y = np.random.default_rng(0).normal(3, 1, 12)
    reach = stats.t.ppf(0.975, 11) * stats.sem(y)
    case = profiled(run(curve("m + 0*x", y, y, {"m": 1}), objective="likelihood"), client)
    assert case["profile_limits"]["m"] == approx([y.mean() - reach, y.mean() + reach])


def test_a_better_optimum_is_reported(run, client):
    # Two wells in m, of which the start falls into the shallower; the noise dwarfs the ridge between them.
    x, y = np.array([0.0, 1, 0, 0, 0, 0]), np.array([1.0, 0.6, 3, -1, 3, -1])
    case = profiled(run(curve("m^2 if x == 0 else m", x, y, {"m": -1})), client)
    assert case["estimates"]["m"] < 0
    assert case["better_optimum"]["estimates"]["m"] == approx(np.roots([20, 0, -18, -1.2]).max())
    assert "better optimum" in case["warnings"][-1]
