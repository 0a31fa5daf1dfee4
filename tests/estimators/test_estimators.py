import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from fitsweep import InputError
from fitsweep.estimators.bfit import slope_start
from fitsweep.status import Remark, Status
from support import curve, fit_once, study_of

PUROMYCIN, NONLINEAR = [212.6837, 0.06412128], [1.9999682, 3.4996226, 5.000598]
TIMES = np.arange(1.0, 11)

METHODS = [
    "trust_region",
    {"name": "trust_region", "hessian": "newton"},
    "levenberg_marquardt",
    "quasilinearization",
    "nelder_mead",
    "scipy",
    *({"name": "scipy", "method": method} for method in ("L-BFGS-B", "SLSQP", "Nelder-Mead", "differential_evolution")),
    {"name": "nelder_mead", "data_perturbation": True},
    {"name": "levenberg_marquardt", "data_perturbation": True},
]


@pytest.mark.parametrize("estimator", METHODS, ids=str)
@pytest.mark.parametrize(
    ("name", "guess", "optimum"), [("puromycin", [150, 0.1], PUROMYCIN), ("nonlinear", [1, 2, 3], NONLINEAR)]
)
def test_every_estimator_reaches_the_optimum(estimator, name, guess, optimum):
    fit = fit_once(name, guess, estimator=estimator, sweep={"starts": {"count": 1, "method": "random"}})
    assert fit.status == Status.CONVERGED
    assert fit.estimate == approx(optimum, rel=3e-4)


@pytest.mark.parametrize("name", ["trust_region", "levenberg_marquardt", "quasilinearization", "nelder_mead", "scipy"])
class TestSharedInterface:
    def test_the_iteration_limit_and_the_trace(self, name):
        fit = fit_once("puromycin", [50, 0.02], estimator={"name": name, "max_iterations": 2}, trace=True)
        assert (fit.status, fit.iterations, len(fit.trace)) == (Status.ITERATION_LIMIT, 2, 3)
        assert fit.trace[0, :2] == approx([50, 0.02])
        assert fit.trace[-1] == approx([*fit.estimate, fit.loss])

    def test_the_time_limit(self, name):
        assert fit_once("puromycin", estimator={"name": name, "max_seconds": 1e-9}).status == Status.TIME_LIMIT

    def test_a_bound_holds(self, name):
        fit = fit_once(
            curve("a*x + b", TIMES, 3 * TIMES, {"a": {"guess": 1, "bounds": [0, 2]}, "b": 1}), estimator=name
        )
        assert fit.estimate == approx([2, TIMES.mean()], rel=1e-4)
        assert fit.estimate[0] <= 2

    def test_a_start_that_cannot_be_evaluated(self, name):
        fit = fit_once(curve("log(a - 100)*x", TIMES, TIMES, {"a": 1}), estimator=name)
        assert fit.status == Status.NON_FINITE
        assert np.isnan(fit.loss)

    def test_a_fit_does_not_depend_on_the_one_before(self, name):
        study = study_of("puromycin", estimator=name)
        chain = study.chain(study.case(0))
        first, _, again = (chain.fit(np.array(guess)) for guess in ([150, 0.1], [900.0, 5], [150, 0.1]))
        assert (first.loss, first.evaluations, *first.estimate) == (again.loss, again.evaluations, *again.estimate)


@pytest.mark.parametrize("seed", range(5))
def test_bounded_linear_problems_match_scipy(seed):
    random, names = np.random.default_rng(seed), [f"x{index}" for index in range(7)]
    matrix, y = random.normal(size=(15, 7)) + 1, 3 * random.normal(size=15)
    config = {
        "model": {"outputs": {"y": " + ".join(f"b{name}*{name}" for name in names)}},
        "data": {"measurements": pd.DataFrame(matrix, columns=names).assign(y=y)},
        "parameters": {f"b{name}": {"guess": 0, "bounds": [-0.5, 0.4]} for name in names},
    }
    assert fit_once(config).estimate == approx(lsq_linear(matrix, y, (-0.5, 0.4), method="bvls").x, abs=1e-9)


def test_a_failed_trial_only_shortens_the_step():
    fit = fit_once(curve("sqrt(a - 0.9)*x", TIMES, 0.01 * TIMES, {"a": 50}))
    assert (fit.status, fit.estimate[0]) == (Status.CONVERGED, approx(0.9001))


def test_a_minimum_on_a_kink():
    # The loss is (|a| + 1)² n + (b - 2)² Σx², whose corner at a = 0 must not stop b.
    x = TIMES - TIMES.mean()
    fit = fit_once(curve("abs(a - 1) + b*x", x, 2 * x - 1, {"a": 3, "b": 40}))
    assert fit.status == Status.CONVERGED
    assert fit.estimate == approx([1, 2], rel=1e-6)


def test_a_plateau_is_not_a_minimum():
    assert fit_once(curve("exp(-k*x)", TIMES, np.exp(-TIMES / 3), {"k": 900})).status == Status.PLATEAU


def test_the_rank_and_the_parameters_left_undetermined():
    fit = fit_once(curve("a*b*x + c", TIMES, 6 * TIMES + np.sin(TIMES), {"a": 1, "b": 1, "c": 1}))
    assert fit.undetermined.sum() == 1
    assert not fit.undetermined[2]


def test_newton_needs_fewer_iterations_where_residuals_are_large():
    config = curve("exp(a*x)", [1.0, 2, 3], [2.0, 4, -1], {"a": 1})
    gauss, newton = (
        fit_once(config, estimator={"name": "trust_region", "hessian": kind}) for kind in ("gauss_newton", "newton")
    )
    # Dennis and Schnabel's example 10.2.4, whose minimum is at 0.044744.
    assert [gauss.estimate[0], newton.estimate[0]] == approx([0.044744] * 2, rel=1e-4)
    assert newton.iterations < gauss.iterations


class TestNelderMead:
    def fit(self, **options):
        return fit_once("puromycin", estimator={"name": "nelder_mead", **options})

    def test_each_stop_ends_the_search_alone(self):
        off = {"extent_tolerance": "off", "max_iterations": "off"}
        assert 1200 < self.fit(**off, target_loss=3000).loss <= 3000
        assert self.fit(**off, loss_tolerance=1e-3).loss == approx(1195.449, abs=0.01)
        assert self.fit(extent_tolerance=1e-2).iterations < self.fit().iterations
        assert self.fit(extent_tolerance="off", max_iterations=400).status == Status.ITERATION_LIMIT

    def test_one_stop_is_needed(self):
        with pytest.raises(InputError, match="every stop switched off"):
            self.fit(extent_tolerance="off", max_iterations="off")

    def test_the_first_move_by_hand(self):
        # From 0 and 1, reflection gives 1 + 1.5 and expansion 1 + 1.5*3.
        settings = {"name": "nelder_mead", "first_step": 0.1, "reflection": 1.5, "expansion": 3, "max_iterations": 1}
        assert fit_once(
            curve("a + 0*x", [1], [9], {"a": {"guess": 0, "bounds": [0, 10]}}), estimator=settings
        ).estimate == approx([5.5])


class TestBfit:
    def test_the_start_from_the_slopes(self):
        rate, level = slope_start(TIMES, 10.5 * (1 - np.exp(-0.06 * TIMES)))
        assert (rate, level) == (approx(0.06), approx(10.5 * np.sinh(0.03) / 0.03))

    @pytest.mark.parametrize(
        "truth", [(10.5, 0.06), (10.8, 0.041), (3.9, 0.14), (10.6, 0.056), (4.1, 0.064), (8.4, 0.053)]
    )
    def test_it_starts_itself_on_curves_like_the_rappahannock_ones(self, truth):
        values = (truth[0] * (1 - np.exp(-truth[1] * 4 * TIMES))).round(3)
        fit = fit_once(curve("top*(1 - exp(-r*x))", 4 * TIMES, values, {"r": 99, "top": 1e5}), estimator="bfit")
        assert (fit.status, fit.remark) == (Status.CONVERGED, Remark.NONE)
        assert fit.estimate[::-1] == approx(truth, rel=2e-3)

    def test_it_says_when_the_slopes_give_no_start(self):
        fit = fit_once("bod", estimator="bfit")
        assert (fit.remark, fit.loss) == (Remark.NOT_SELF_STARTED, approx(25.99027, rel=1e-3))


def test_a_chain_goes_on_from_each_result():
    links = [{"name": "nelder_mead", "max_iterations": 15}, "trust_region"]
    first, both = (fit_once("puromycin", estimator=chain, trace=True) for chain in (links[:1], links))
    assert both.trace[:16] == approx(first.trace)
    assert (both.status, both.estimate) == (Status.CONVERGED, approx(PUROMYCIN, rel=1e-6))


def test_a_link_may_fit_a_few_experiments():
    links = [{"name": "trust_region", "experiments": ["sigma0.01_run1"]}, "trust_region"]
    path = fit_once("butene", estimator=links, sweep=None, trace=True).trace
    assert np.isclose(path[:, 3], 1.2262861e-4, rtol=1e-6).any()
    assert path[-1] == approx([10.401109, 3.7186772, 5.6125471, 7.4777927e-4], rel=1e-5)


@pytest.mark.parametrize(
    ("estimator", "objective", "words"),
    [
        (
            "levenberg_marquardt",
            "chebyshev",
            "smooth objective.*these can: trust_region, quasilinearization, nelder_mead",
        ),
        ("quasilinearization", "likelihood", "these can: trust_region, levenberg_marquardt, nelder_mead"),
        ("bfit", None, "fits only the curve"),
        ("trust_regoin", None, "Did you mean 'trust_region'"),
        ({"name": "scipy", "method": "BFGS"}, None, "cannot keep to bounds"),
        ({"name": "scipy", "method": "L-BFGS-B", "options": {"ftool": 1}}, None, "ftool"),
        ({"name": "trust_region", "hesian": "newton"}, None, "Did you mean 'hessian'"),
    ],
)
def test_an_unsuitable_method_is_refused(estimator, objective, words):
    with pytest.raises(InputError, match=words):
        study_of("puromycin", estimator=estimator, objective=objective)
