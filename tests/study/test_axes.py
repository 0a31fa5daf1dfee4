import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep import InputError
from support import as_config, curve, study_of

TABLE = pd.DataFrame(
    {
        "experiment": [3, 1, 2, 1, 2, 3, 1, 2, 3, 1],
        "time": [2, 2, 1, 1, 2, 1, 3, 4, 0, 2],
        "u": [6.3, 2.1, 2.0, 0.9, 4.2, 3.1, np.nan, 7.7, 0.1, 1.8],
        "v": [1.0, 0.5, np.nan, 0.2, 0.9, 0.3, 0.8, 2.2, 0.0, 0.4],
    }
)
LINES = {
    "model": {"outputs": {"u": "k*time", "v": "k*time/4"}},
    "data": {"measurements": TABLE, "experiments": pd.DataFrame({"experiment": [1, 2, 3], "batch": ["a", "b", "a"]})},
    "parameters": {"k": 1},
}


def slope(rows, responses="uv"):
    pairs = np.vstack([np.c_[rows.time * {"u": 1, "v": 0.25}[name], rows[name]] for name in responses])
    x, y = pairs[~np.isnan(pairs[:, 1])].T
    return x @ y / (x @ x)


def test_subsets_fit_their_own_rows(run):
    named = {"early": [1, 2], "late u": {"responses": "u", "time": [2, None]}}
    rules = ["each", "leave_one_out", {"by": "batch"}, "each_response", {"named": named}, "all"]
    best = run(LINES, sweep={"subsets": rules}).best().estimate.sel(parameter="k")
    groups = {
        "3": [3],
        "1": [1],
        "2": [2],
        "1+2": [1, 2],
        "3+2": [3, 2],
        "3+1": [3, 1],
        "a": [1, 3],
        "b": [2],
        "early": [1, 2],
        "all": [1, 2, 3],
    }
    expected = {label: slope(TABLE[TABLE.experiment.isin(members)]) for label, members in groups.items()}
    expected |= {"u": slope(TABLE, "u"), "v": slope(TABLE, "v"), "late u": slope(TABLE[TABLE.time >= 2], "u")}
    assert best.to_series().to_dict() == approx(expected)


def test_random_subsets_are_distinct_and_seeded():
    def labels(seed):
        return study_of("hcl", sweep={"subsets": {"random": {"count": 20, "size": 3}}}, seed=seed).plan.axes["subset"]

    assert len(set(labels(0))) == 20
    assert {label.count("+") for label in labels(0)} == {2}
    assert labels(0) == labels(0) != labels(1)


def test_a_parameter_per_experiment(run):
    results = run(
        LINES, parameters={"k": {"guess": 1, "per": "experiment"}}, sweep={"subsets": ["all", {"named": {"two": [2]}}]}
    )
    best = results.best().estimate
    assert best.sel(subset="all").to_series().to_dict() == approx(
        {f"k[{one}]": slope(TABLE[TABLE.experiment == one]) for one in (1, 2, 3)}
    )
    assert best.sel(subset="two").notnull().values.tolist() == [False, False, True]


def test_values_set_constants_and_hold_parameters(run):
    config = curve("c*x + d + e", [1.0, 2], [5.0, 5], {"d": 0, "e": 0})
    config["model"]["constants"] = {"c": 9}
    best = run(config, sweep={"values": {"c": {"from": 0, "to": 0.3, "count": 4}, "d": [1, 2]}}).best()
    assert best.estimate.dims == ("c", "d", "parameter")
    assert best.estimate.sel(c=0.3, d=2).values == approx([5 - 2 - 0.45])


def test_with_every_parameter_held_the_loss_is_evaluated(run):
    results = run(curve("a*x", [1.0, 2], [2.0, 4], {"a": 1}), sweep={"values": {"a": [1, 2, 3]}})
    assert [case["loss"] for case in results.summary()["cases"]] == [5, 0, 5]


@pytest.mark.parametrize("method", ["sobol", "halton", "random"])
def test_raising_the_count_keeps_the_earlier_starts(method):
    few, many = (
        study_of("tracer/free_delay", sweep={"starts": {"count": count, "method": method}}).starts.draw(0)
        for count in (10, 400)
    )
    assert few[0].tolist() == [1, 1, 0.1]
    assert (many[:10] == few).all()
    assert np.median(many, axis=0) == approx([1, 1, 0.25], rel=0.5)
    assert (many.min(axis=0) >= [0.01, 0.01, 0]).all() and (many.max(axis=0) <= [100, 100, 0.5]).all()


def test_listed_starts_are_completed_from_the_guesses():
    assert study_of("puromycin", sweep={"starts": [{"Vm": 5}, {"K": 1, "Vm": 7}]}).starts.draw(0).tolist() == [
        [5, 0.1],
        [7, 1],
    ]


def test_methods_share_their_starts_and_objectives_are_ranked_apart(run):
    sweep = {
        "starts": 3,
        "estimators": ["trust_region", ["nelder_mead", "trust_region"]],
        "objectives": ["least_squares", "absolute"],
    }
    results = run("puromycin", sweep=sweep)
    assert results.fits.loss.dims == ("objective", "estimator", "start")
    assert (results.fits.guess == results.fits.guess[0, 0]).all()
    assert results.query(top=1).objective.tolist() == ["least_squares", "absolute"]


def test_the_trace_is_stored(run):
    results = run("puromycin", trace=True, sweep={"starts": 2})
    last = results.trace.isel(iteration=results.fits.iterations.load())
    assert last.loss.values == approx(results.fits.loss.values)
    assert results.trace.estimate.sel(iteration=0).values == approx(results.fits.guess.values)


class TestReplicates:
    def test_a_residual_bootstrap_matches_the_standard_error(self, run):
        x = np.arange(1.0, 41)
        y = 1 + 2 * x + np.random.default_rng(0).standard_normal(40)
        summary = run(curve("a + b*x", x, y, {"a": 0, "b": 1}), sweep={"replicates": 300}).summary()
        (b, _), covariance = np.polyfit(x, y, 1, cov=True)
        spread, error = summary["replicates"][0]["parameters"]["b"], np.sqrt(covariance[0, 0])
        assert summary["cases"][0]["estimates"]["b"] == approx(b)
        assert spread["sd"] == approx(error, rel=0.12)
        assert spread["limits"] == approx([b - 2 * error, b + 2 * error], abs=0.5 * error)

    def test_an_experiment_bootstrap_draws_whole_experiments(self, run):
        estimates = (
            run(LINES, sweep={"replicates": {"count": 30, "method": "experiments"}}).best().estimate.values.ravel()
        )
        draws = [(a, b, c) for a in (1, 2, 3) for b in (1, 2, 3) for c in (1, 2, 3)]
        possible = np.array([slope(pd.concat([TABLE[TABLE.experiment == one] for one in draw])) for draw in draws])
        assert np.abs(estimates[:, None] - possible).min(axis=1).max() < 1e-9
        assert len(set(estimates.round(8))) > 4

    def test_each_has_its_own_reproducible_stream(self):
        def data(replicate, count, seed=0):
            replicates = {"method": "synthetic", "count": count, "truth": {"k": 2}, "noise": 0.1}
            return (
                study_of(LINES, sweep={"replicates": replicates}, seed=seed)
                .case(replicate)
                .problem.setup.observations.value.tolist()
            )

        assert data(1, 2) == data(1, 50)
        assert data(0, 2) != data(1, 2) != data(1, 2, seed=1)

    def test_replicates_of_a_failed_fit_say_so(self, run):
        summary = run(curve("log(-a)*x", [1.0, 2], [1.0, 2], {"a": 1}), sweep={"replicates": 3}).summary()
        assert summary["failures"] == {"no_base_fit": 2, "non_finite": 1}


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"values": {"dealy": [1]}}, "sweep.values.dealy.*Did you mean 'delay'"),
        ({"subsets": {"by": "omgea"}}, "Did you mean 'omega'"),
        ({"subsets": {"choose": 9}}, "4 experiment"),
        ({"subsets": {"named": {"none": {"time": [1e5, 1e6]}}}}, "no measurement is in this subset"),
        ({"starts": [{"a1": 1e9}]}, "outside the bounds"),
        ({"starts": 10**6, "values": {"delay": {"from": 0, "to": 1, "count": 1000}}}, "1,000,000,000 fits"),
        ({"replicates": {"method": "synthetic", "count": 2, "noise": 1, "truth": {"a1": 1}}}, "no value for 'a2'"),
        ({"models": {"one": {"model": {"odes": {"x1": "x3"}}}}}, "sweep.models.one.model.odes.x1: unknown name 'x3'"),
    ],
)
def test_a_wrong_axis_is_refused(sweep, words):
    with pytest.raises(InputError, match=words):
        study_of("tracer", sweep=sweep)


def test_a_parameter_needs_a_use_and_somewhere_to_start():
    with pytest.raises(InputError, match=r"parameters\.z: no formula uses"):
        study_of("bod", parameters=as_config("bod")["parameters"] | {"z": 1})
    with pytest.raises(InputError, match=r"parameters\.k: there is nowhere to start"):
        study_of(LINES, parameters={"k": {}})
