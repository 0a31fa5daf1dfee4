"""Origins and units change no step or stop, and `converged` means a minimum. SciPy gives each expected loss."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares, linprog

from fitsweep.status import Status
from support import as_config, curve, fit_once, study_of

X = np.linspace(0.5, 10, 20)
NOISE = 0.02 * np.random.default_rng(0).standard_normal(20)
DECAY = 5 * np.exp(-0.5 * X) + NOISE
UNIX = 1.7e9

SLSQP = {"name": "scipy", "method": "SLSQP"}
COMPILED = ["trust_region", {"name": "trust_region", "hessian": "newton"}, "levenberg_marquardt"]
OTHERS = ["quasilinearization", "nelder_mead", "scipy", {"name": "scipy", "method": "L-BFGS-B"}, SLSQP]
SLP = {"name": "slp", "max_iterations": 30}


def least_loss(residuals, start, bounds=(-np.inf, np.inf)):
    return 2 * least_squares(residuals, start, bounds=bounds, x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14).cost


def every_fit(config, **sections):
    study = study_of(config, **sections)
    chain = study.chain(study.case(0))
    return [chain.fit(guess) for guess in study.starts.draw(0)]


@pytest.mark.parametrize("estimator", COMPILED, ids=str)
def test_each_start_finds_the_same_of_two_peaks_at_unix_times(estimator):
    x = np.arange(31.0)
    y = 5 * np.exp(-(((x - 8) / 2) ** 2)) + 5 * np.exp(-(((x - 22) / 2) ** 2))

    starts = np.random.default_rng(0).uniform([0.1, 0.5, 0], [20, 5, 30], (64, 3))

    def fits(origin):
        bounds = {"A": [0.1, 100], "w": [0.5, 5], "t0": [origin, origin + 30]}
        parameters = {name: {"bounds": ends} for name, ends in bounds.items()}
        config = curve("A*exp(-((x - t0)/w)^2)", x + origin, y, parameters)
        study = study_of(config, estimator=estimator)
        chain = study.chain(study.case(0))
        return [chain.fit(np.array([height, width, origin + place])) for height, width, place in starts]

    best = least_loss(lambda p: p[0] * np.exp(-(((x - p[2]) / p[1]) ** 2)) - y, [5, 2, 8])
    near, far = fits(0), fits(UNIX)
    assert {fit.status for fit in far} == {Status.CONVERGED}
    assert [fit.loss for fit in far] == approx([fit.loss for fit in near], rel=1e-6)
    assert {round(fit.estimate[2] - UNIX, 3) for fit in far if fit.loss == approx(best)} == {8, 22}


PEAK = 5 * np.exp(-(((X - 5) / 1.5) ** 2)) + NOISE


def peak(origin, baseline, unit):
    guesses = {"A": 3 / unit, "t0": origin + 4.3 * unit, "w": 2 * unit, "c": baseline}
    return curve("A*exp(-((x - t0)/w)^2) + c", origin + X * unit, baseline + PEAK / unit, guesses)


CHANGES = [(UNIX, 101325, 1), (0, 0, 1e-15), (0, 0, 1e15)]


@pytest.mark.parametrize(
    "estimator", [*COMPILED, *OTHERS, {"name": "trust_region", "data_perturbation": True}], ids=str
)
@pytest.mark.parametrize(("origin", "baseline", "unit"), CHANGES)
def test_guesses_alone_serve_in_any_unit_and_from_any_origin(estimator, origin, baseline, unit):
    best = least_loss(lambda p: p[0] * np.exp(-(((X - p[1]) / p[2]) ** 2)) + p[3] - PEAK, [5, 5, 1.5, 0])
    fit = fit_once(peak(origin, baseline, unit), estimator=estimator)
    assert (fit.status, fit.loss * unit**2) == (Status.CONVERGED, approx(best, rel=1e-5))


@pytest.mark.parametrize("objective", ["absolute", "chebyshev"])
@pytest.mark.parametrize(("origin", "baseline", "unit"), CHANGES)
def test_so_they_do_for_a_loss_with_corners(objective, origin, baseline, unit):
    plain, changed = (fit_once(peak(*change), objective=objective) for change in [(0, 0, 1), (origin, baseline, unit)])
    assert (changed.status, changed.loss * unit) == (Status.CONVERGED, approx(plain.loss, rel=1e-4))


@pytest.mark.parametrize("estimator", [*COMPILED, *OTHERS], ids=str)
def test_a_tiny_guess_sets_no_stop(estimator):
    fit = fit_once(curve("a*x + c", X, 2 * X + 7 + NOISE, {"a": 1, "c": 1e-18}), estimator=estimator)
    assert (fit.status, fit.estimate) == (Status.CONVERGED, approx(np.polyfit(X, 2 * X + 7 + NOISE, 1), rel=1e-4))


def least_magnitudes(columns, y):
    design, identity = np.column_stack(columns), np.eye(len(y))
    costs = np.r_[np.zeros(len(columns)), np.ones(len(y))]
    return linprog(costs, np.block([[design, -identity], [-design, -identity]]), np.r_[y, -y], bounds=(None, None)).fun


@pytest.mark.parametrize(("formula", "guess"), [("a*exp(-x/2) + c", 1e-18), ("a^2*exp(-x/2) + c", 0)])
def test_an_absolute_loss_from_a_tiny_guess_and_from_a_saddle(formula, guess):
    fit = fit_once(curve(formula, X, DECAY, {"a": guess, "c": 1}), objective="absolute")
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(least_magnitudes([np.exp(-X / 2), X**0], DECAY)))


def test_a_constraint_at_a_unix_time_is_kept():
    fit = fit_once(peak(UNIX, 0, 1), constraints=f"t0 <= {UNIX + 4.5}")
    best = least_loss(lambda p: p[0] * np.exp(-(((X - 4.5) / p[1]) ** 2)) + p[2] - PEAK, [5, 1.5, 0])
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(best, rel=1e-4))


def saddles():
    """Each is a config that starts where the gradient leads to a saddle, and the least loss."""
    decay = least_loss(lambda p: p[0] * np.exp(-p[1] * X) + p[2] - DECAY, [5, 0.5, 0])
    product, zeros = "a*b*exp(-k*x) + c", {"a": 0, "b": 0, "k": 1, "c": 0}
    yield "product", (curve(product, X, DECAY, zeros), decay)
    yield "tiny negative product", (curve(product, X, -1e-15 * DECAY, zeros), 1e-30 * decay)
    corner = {"guess": 0, "bounds": [0, 9]}
    yield "corner", (curve(product, X, DECAY, zeros | {"a": corner, "b": corner}), decay)
    yield "huge square", (curve("a^2*exp(-k*x) + c", X, 1e15 * DECAY, {"a": 0, "k": 1, "c": 0}), 1e30 * decay)

    wave = np.cos(0.2 * X) + NOISE
    best = least_loss(lambda p: p[0] * np.cos(p[1] * X) - wave, [1, 0.2])
    yield "frequency", (curve("A*cos(w*x)", 1e9 * X, wave, {"A": 1, "w": 0}), best)

    two = np.exp(-2 * X) + np.exp(-0.2 * X) + NOISE
    best = least_loss(lambda p: np.exp(-p[0] * X) + np.exp(-p[1] * X) - two, [2, 0.2])
    rate = {"guess": 0.5, "bounds": [1e-3, 1e2]}
    yield "merged rates", (curve("exp(-k*x) + exp(-q*x)", X, two, {"k": rate, "q": rate}), best)


SADDLES = dict(saddles())


@pytest.mark.parametrize("estimator", COMPILED, ids=str)
@pytest.mark.parametrize("name", SADDLES)
def test_the_compiled_methods_leave_a_saddle(name, estimator):
    config, best = SADDLES[name]
    fit = fit_once(config, estimator=estimator)
    assert (fit.status, fit.loss / best) == (Status.CONVERGED, approx(1))


@pytest.mark.parametrize("name", ["product", "huge square"])
def test_a_likelihood_leaves_a_saddle(name):
    config, best = SADDLES[name]
    fit = fit_once(config, objective="likelihood")
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(10 * (np.log(2 * np.pi * best / 20) + 1)))


@pytest.mark.parametrize("estimator", [*OTHERS, SLP], ids=str)
@pytest.mark.parametrize("name", ["product", "huge square", "merged rates"])
def test_no_other_method_calls_a_saddle_converged(name, estimator):
    config, best = SADDLES[name]
    fit = fit_once(config, estimator=estimator)
    assert fit.status != Status.CONVERGED or fit.loss / best == approx(1, rel=1e-3)


def test_no_start_of_a_product_ends_at_its_origin():
    bounds = {"a": [-10, 10], "b": [-10, 10], "k": [0.001, 10]}
    config = curve("a*b*exp(-k*x)", X, DECAY, {name: {"bounds": ends} for name, ends in bounds.items()})
    best = least_loss(lambda p: p[0] * np.exp(-p[1] * X) - DECAY, [5, 0.5])
    assert [(fit.status, fit.loss) for fit in every_fit(config, sweep={"starts": 64})] == [
        (Status.CONVERGED, approx(best))
    ] * 64


@pytest.mark.parametrize("estimator", [*COMPILED, "nelder_mead", "scipy", SLSQP], ids=str)
def test_a_flat_valley_and_an_idle_parameter_stay_converged(estimator):
    fit = fit_once(curve("a*b*x + 0*c", X, 6 * X + NOISE, {"a": 1, "b": 2, "c": 0}), estimator=estimator)
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(NOISE @ NOISE - (X @ NOISE) ** 2 / (X @ X), rel=1e-4))


def test_a_square_that_the_data_want_negative_has_its_minimum_at_zero():
    fit = fit_once(curve("a^2*exp(-x/2) + c", X, -DECAY, {"a": 0, "c": 1}))
    assert (fit.status, fit.estimate) == (Status.CONVERGED, approx([0, -DECAY.mean()]))


@pytest.mark.parametrize("estimator", [SLSQP, "slp"], ids=str)
@pytest.mark.parametrize(
    ("start", "constraint", "formula", "least"),
    [((0, 0), "x^2 + y^2 <= 2", "x*y", -1), ((2, 0), "x^2/4 + y^2 >= 1", "x^2 + y^2", 1)],
)
def test_a_goal_leaves_a_saddle(estimator, start, constraint, formula, least):
    config = {"parameters": dict(zip("xy", start)), "constraints": constraint, "optimise": {"minimise": formula}}
    fit = fit_once(config, estimator=estimator)
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(least, abs=1e-4))


@pytest.mark.parametrize("estimator", [SLSQP, "slp"], ids=str)
def test_a_goal_at_a_unix_time(estimator):
    config = {"parameters": {"t0": UNIX, "y": 1}, "optimise": {"minimise": f"(t0 - {UNIX + 8})^2 + (y - 3)^2 + 1"}}
    fit = fit_once(config, estimator=estimator)
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(1, abs=1e-4))


@pytest.mark.parametrize("estimator", ["bfit", *COMPILED, *OTHERS, SLP], ids=str)
@pytest.mark.parametrize("bounds", [([1e-4, 1e4], [1e-4, 1e4]), ([0, 16], [0, 5])], ids=["wide", "active"])
def test_scipy_cannot_lower_a_converged_fit_of_marskes_data(estimator, bounds):
    days, demand = np.loadtxt(as_config("bod")["data"]["measurements"], delimiter=",", skiprows=1).T
    parameters = {name: {"bounds": ends} for name, ends in zip("Lk", bounds)}
    starts = 32 if estimator == "bfit" else 4
    for fit in every_fit("bod", parameters=parameters, estimator=estimator, sweep={"starts": starts}):
        if fit.status == Status.CONVERGED:
            # One short step, since a long one might leap from a plateau into the basin.
            near = np.clip([0.9 * fit.estimate, 1.1 * fit.estimate + 1e-3], *np.transpose(bounds))
            polished = least_loss(lambda p: -p[0] * np.expm1(-p[1] * days) - demand, fit.estimate, near)
            assert fit.loss <= polished * (1.005 if estimator == "bfit" else 1.001)
