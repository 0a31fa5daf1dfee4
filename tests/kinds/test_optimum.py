import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

from fitsweep import InputError
from fitsweep.status import Status
from support import as_config, curve, fit_once, problem_of, study_of

SOLVERS = [None, "slp"]
X = np.linspace(0, 4, 15)
Y = 1 + 2 * X + 0.1 * np.sin(7 * X)


def goal(parameters, constraints, **optimise):
    return {"parameters": parameters, "constraints": constraints, "optimise": optimise}


@pytest.mark.parametrize("estimator", SOLVERS)
@pytest.mark.parametrize("start", [(0.1, 0.2), (3, -2)])
def test_a_curved_constraint_from_inside_and_outside(estimator, start):
    fit = fit_once(goal(dict(zip("xy", start)), "x^2 + y^2 <= 1", maximise="3*x + 4*y"), estimator=estimator)
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(-5, abs=1e-5))
    assert fit.estimate == approx([0.6, 0.8], abs=2e-3)


@pytest.mark.parametrize("estimator", SOLVERS)
def test_hock_and_schittkowski_71_whose_equality_binds_from_above(estimator):
    parameters = {name: {"guess": guess, "bounds": [1, 5]} for name, guess in zip("abcd", (1, 5, 5, 1))}
    constraints = ["a*b*c*d >= 25", "39.9 <= a^2 + b^2 + c^2 + d^2 <= 40"]
    assert fit_once(goal(parameters, constraints, minimise="a*d*(a + b + c) + c"), estimator=estimator).loss == approx(
        17.0140173, rel=1e-5
    )


def test_a_later_priority_class_waits_for_the_earlier():
    settings = {"name": "slp", "priorities": {"y": 2}}
    path = fit_once(
        goal({"x": 1, "y": 1}, "x + y <= 9", minimise="(x - 3)^2 + (y - 4)^2"), estimator=settings, trace=True
    ).trace
    assert path[path[:, 1] == 1][-1, 0] == approx(3, abs=1e-3)
    assert path[-1, :2] == approx([3, 4], abs=1e-3)


@pytest.mark.parametrize("estimator", SOLVERS)
def test_inconsistent_constraints_have_no_loss(estimator):
    fit = fit_once(goal({"x": 1}, ["x >= 2", "x^2 <= 1"], minimise="x"), estimator=estimator)
    assert fit.status == Status.INFEASIBLE
    assert np.isnan(fit.loss)


def test_the_best_batch_under_a_limit_along_the_way(run):
    # B peaks at the time log(k)/(k - 1), where it is k^(-1/(k - 1)); that reaches 1/2 at k = 2.
    model = {"odes": {"A": "-k*A", "B": "k*A - B"}, "initial": {"A": 1, "B": 0}}
    limit = {"formula": "B <= 0.5", "times": {"from": 0, "to": 2, "count": 201}}
    results = run(goal({"k": {"guess": 1, "bounds": [0.1, 9]}}, limit, minimise="A", at=1), model=model)
    (case,) = results.summary()["cases"]
    assert (case["estimates"]["k"], case["quantities"]["A"]) == approx((2, np.exp(-2)), rel=1e-4)
    assert (case["constraints"][0]["state"], case["constraints"][0]["time"]) == (
        "binding",
        approx(np.log(2), abs=0.006),
    )


def test_targets_with_two_solutions(run):
    results = run(goal({"x": {"bounds": [-3, 3]}}, [], targets={"area": 4}), model={"define": {"area": "x^2"}})
    assert sorted(results.minima().x) == approx([-2, 2], abs=1e-5)


def test_the_activated_sludge_reactor_is_calibrated_and_then_set(run, tmp_path):
    (calibrated,) = run("activated_sludge").summary()["cases"]
    for name, truth in {"mu": 4, "K_S": 60, "Y": 0.6}.items():
        assert calibrated["estimates"][name] == approx(truth, abs=3 * calibrated["standard_errors"][name])
    constants = as_config("activated_sludge/least_aeration")["model"]["constants"]
    assert {name: constants[name] for name in calibrated["estimates"]} == approx(calibrated["estimates"], rel=1e-3)

    # At the limit, the biomass balance gives the oxygen, and the oxygen balance the aeration.
    limit, (mu, half, growth_yield) = np.array([8, 10, 15]), (constants[name] for name in ("mu", "K_S", "Y"))
    share = (0.1 + 1 / 3) / (mu * limit / (half + limit))
    oxygen = 0.5 * share / (1 - share)
    results = run("activated_sludge/least_aeration")
    assert results.best().loss.values == approx(
        3 * (oxygen + (1 - growth_yield) * (300 - limit)) / (9.1 - oxygen), rel=1e-6
    )
    assert "These constraints bind: S &lt;= limit" in results.report(tmp_path / "page.html").read_text("utf-8")


def test_a_goal_gives_its_loss_gradient_and_quantities():
    model = {"odes": {"A": "-k*A"}, "initial": {"A": 3}, "define": {"used": "3 - A"}}
    problem = problem_of(goal({"k": {"guess": 1, "scale": "log"}}, "A <= 1", maximise="used", at=2), model=model)
    left = 3 * np.exp(-2 * 0.4)
    slopes = problem.derivatives(np.log([0.4]), np.arange(1))
    assert (slopes.loss, slopes.excess[0]) == approx((left - 3, left - 1), rel=1e-7)
    assert (slopes.gradient[0], slopes.jacobian[0, 0]) == approx((-0.8 * left, -0.8 * left), rel=1e-7)
    assert 0 < problem.loss_error < 1e-8
    assert problem.quantities(np.array([0.4])) == approx({"A": left, "used": 3 - left}, rel=1e-7)
    twin = problem.copy()
    twin.space.limits[0][:] = 0
    assert (twin.evaluations, problem.evaluations) == (0, 1)
    assert problem.space.limits[0][0] < 0


def test_a_goal_reads_the_constants_and_inputs_of_the_chosen_experiment():
    data = {
        "experiments": pd.DataFrame({"experiment": ["small", "large"], "volume": [1, 4]}),
        "inputs": pd.DataFrame({"time": [0, 10], "feed": [0, 20]}),
    }
    config = goal({"x": 1}, [], minimise="(x*volume - feed)^2", at=3)
    assert fit_once(config, data=data | {"where": {"experiment": "large"}}).estimate == approx([1.5])
    with pytest.raises(InputError, match="one experiment, but there are several"):
        study_of(config, data=data)
    with pytest.raises(InputError, match=r"data\.where\.volume: no experiment has volume = 2"):
        study_of(config, data=data | {"where": {"volume": 2}})


class TestInOrdinaryFits:
    LINE = curve("a + b*x", X, Y, {"a": 0, "b": 1})

    @pytest.mark.parametrize("estimator", SOLVERS)
    def test_an_output_is_limited_at_every_row(self, estimator):
        limit = optimize.LinearConstraint([[1, 4]], ub=8)
        expected = optimize.minimize(lambda p: np.sum((p[0] + p[1] * X - Y) ** 2), [0, 1], constraints=limit, tol=1e-12)
        fit = fit_once(self.LINE, constraints="y <= 8", estimator=estimator)
        assert (fit.loss, fit.estimate) == (approx(expected.fun, rel=1e-6), approx(expected.x, rel=1e-3))

    def test_a_binding_constraint_withholds_the_errors_and_shapes_the_profile(self, run, client):
        results = run(self.LINE, constraints="a + b <= 2.9")
        (case,) = results.profile(client=client)["cases"]
        assert "a constraint binds" in case["statistics"]["covariance"]["unavailable"]
        upper = case["profile_limits"]["b"][1]
        assert np.sum((2.9 - upper + upper * X - Y) ** 2) == approx(case["profiles"]["b"]["threshold"], rel=1e-5)

    def test_a_slack_constraint_changes_nothing(self, run):
        free, bound = (run(self.LINE, constraints=limits).summary()["cases"][0] for limits in (None, "a <= b"))
        assert bound["standard_errors"] == approx(free["standard_errors"])


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"constraints": "x == 1"}, "constraints.0: this should be one inequality"),
        ({"constraints": "z < 1"}, "unknown name 'z'"),
        ({"optimise": {"minimise": "x*z"}}, "optimise: unknown name 'z'"),
        ({"estimator": "nelder_mead"}, "cannot keep to constraints"),
        ({"model": {"odes": {"u": "-x*u"}, "initial": {"u": 1}}}, "say `at` what time"),
        (
            {"model": {"odes": {"u": "-x*u"}, "initial": {"u": 1}}, "optimise": {"minimise": "u", "at": -1}},
            "optimise.at: this is before the model's start",
        ),
        ({"objective": "absolute"}, "objective: this belongs to a fit"),
        ({"data": {"measurements": pd.DataFrame({"x": [1]})}}, "data.measurements: this belongs to a fit"),
        ({"sweep": {"replicates": 3}}, "sweep.replicates: this belongs to a fit"),
        ({"track": {"window": 1}}, "track: this belongs to a fit"),
        ({"parameters": {"x": 1, "y": 1}}, "parameters.y: no formula uses"),
        ({"optimise": None}, "data.measurements: this is required"),
    ],
)
def test_bad_input(sections, words):
    with pytest.raises(InputError, match=words):
        study_of(goal({"x": 1}, "x > 0", minimise="x"), **sections)
