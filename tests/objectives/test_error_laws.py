"""Each error law against scipy.stats, and what it takes to add one."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from fitsweep import InputError
from fitsweep.native import entry_point
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.registry import ERROR_LAWS
from fitsweep.objectives.error_laws.terms import LikelihoodTerms, add_term
from fitsweep.status import OK, Status
from support import curve, fit_once, problem_of, study_of

FAMILIES = {"normal": stats.norm, "cauchy": stats.cauchy, "laplace": stats.laplace}
VALUE, PREDICTION, SCALE = np.array([[-3.0, 0.4, 2.5, 40], [1.0, 0.5, 2.0, -7], [0.7, 0.02, 3.0, 11]])


@pytest.mark.parametrize("name", ERROR_LAWS)
class TestEveryLaw:
    def test_the_loss_is_minus_the_log_density(self, name):
        expected = -FAMILIES[name].logpdf(VALUE, PREDICTION, SCALE)
        assert ERROR_LAWS[name].loss(VALUE, PREDICTION, SCALE) == approx(expected, rel=1e-13)

    def test_the_score_is_its_derivative_by_the_prediction(self, name):
        above, below = (FAMILIES[name].logpdf(VALUE, PREDICTION + step, SCALE) for step in (1e-6, -1e-6))
        assert ERROR_LAWS[name].score(VALUE, PREDICTION, SCALE) == approx((above - below) / 2e-6, rel=1e-6)

    def test_the_information_is_the_expected_squared_score(self, name):
        law = ERROR_LAWS[name]
        values = FAMILIES[name].ppf((np.arange(100_000) + 0.5) / 100_000, 2.0, 0.3)
        expected = np.mean(law.score(values, 2.0, 0.3) ** 2)
        assert law.information(np.array([2.0]), np.array([0.3])) == approx([expected], rel=1e-3)

        above, below = (FAMILIES[name].logpdf(values, 2.0, 0.3 * math.exp(step)) for step in (1e-5, -1e-5))
        assert law.scale_information == approx(np.mean(((above - below) / 2e-5) ** 2), rel=1e-3)

    @pytest.mark.parametrize("u", [-2.5, 0.3])
    def test_the_derivatives_by_the_log_scale(self, name, u):
        below, here, above = -FAMILIES[name].logpdf(u, 0, np.exp([-1e-4, 0, 1e-4]))
        expected = ((above - below) / 2e-4, (above - 2 * here + below) / 1e-8)
        assert ERROR_LAWS[name].by_log_scale(u) == approx(expected, rel=1e-5)

    def test_the_residual_has_the_values_quantile(self, name):
        residuals = ERROR_LAWS[name].residual(VALUE, PREDICTION, SCALE)
        assert FAMILIES[name].cdf(residuals) == approx(FAMILIES[name].cdf(VALUE, PREDICTION, SCALE))

    def test_the_draws_have_the_distribution(self, name):
        prediction, scale = np.tile(PREDICTION, 5000), np.tile(SCALE, 5000)
        drawn = ERROR_LAWS[name].draw(prediction, scale, np.random.default_rng(0))
        assert stats.kstest(FAMILIES[name].cdf(drawn, prediction, scale), "uniform").pvalue > 0.01


def two_responses(objective):
    table = pd.DataFrame({"x": np.linspace(1, 2, 3000), "y": 1.0, "z": 1.0})
    config = {"model": {"outputs": {"y": "a*x", "z": "a/x"}}, "data": {"measurements": table}, "parameters": {"a": 1}}
    return problem_of(config, objective=objective)


@pytest.mark.parametrize(
    ("objective", "of_y", "of_z"),
    [
        ("least_squares", stats.norm(5, 0.2), stats.norm(5, 0.2)),
        ("absolute", stats.laplace(5, 0.2), stats.laplace(5, 0.2)),
        (
            {"name": "likelihood", "distribution": {"z": "cauchy"}, "transform": {"y": "log10"}},
            stats.lognorm(0.2 * math.log(10), scale=5),
            stats.cauchy(5, 0.2),
        ),
    ],
)
def test_an_objective_draws_values_by_its_laws(objective, of_y, of_z):
    problem = two_responses(objective)
    observations = problem.setup.observations
    ones = np.ones(len(observations))
    drawn = problem.objective.draw_values(observations, 5 * ones, 0.2 * ones, np.random.default_rng(1))
    for response, expected in enumerate((of_y, of_z)):
        assert stats.kstest(drawn[observations.response == response], expected.cdf).pvalue > 0.01


def test_chebyshev_has_no_law_to_draw_by():
    problem = two_responses("chebyshev")
    with pytest.raises(InputError, match="chebyshev stands for no distribution"):
        problem.objective.error_laws(problem.setup.observations)


def test_an_unknown_law_is_refused():
    with pytest.raises(InputError, match=r"objective\.distribution: 'couchy' is not a choice\. Did you mean 'cauchy'"):
        study_of("puromycin", objective={"name": "likelihood", "distribution": "couchy"})


@entry_point()
def add_counts(terms: LikelihoodTerms) -> int:
    for entry in terms.by_response[terms.first : terms.stop]:
        count, mean = terms.workspace.targets[entry], terms.workspace.simulation.predictions[entry]
        unit = terms.root_weights[entry]
        loss = mean - count * math.log(mean) + math.lgamma(count + 1)
        add_term(terms, entry, loss, (1 - count / mean) / unit, 1 / (mean * unit**2))
    return OK


class Counts(ErrorLaw):
    """Poisson's law, which is no function of a scaled deviation."""

    has_scale = False

    def loss(self, value, prediction, scale):
        return prediction - value * np.log(prediction) + special.gammaln(value + 1)

    def score(self, value, prediction, scale):
        return value / prediction - 1

    def information(self, prediction, scale):
        return 1 / prediction

    def residual(self, value, prediction, scale):
        return (value - prediction) / np.sqrt(prediction)

    def draw(self, prediction, scale, random):
        return random.poisson(prediction)

    def bind(self, terms):
        return add_counts.bind(terms)


def test_a_new_law_needs_only_its_class_and_a_name(monkeypatch):
    monkeypatch.setitem(ERROR_LAWS, "counts", Counts())
    exposure, counts = np.array([1.0, 2, 3, 5, 8]), np.array([0.0, 5, 4, 12, 13])
    config = curve("rate*x", exposure, counts, {"rate": 9}, objective={"name": "likelihood", "distribution": "counts"})
    rate = counts.sum() / exposure.sum()
    fit = fit_once(config)
    assert (fit.status, len(fit.noise)) == (Status.CONVERGED, 0)
    assert fit.estimate == approx([rate], rel=1e-8)
    assert fit.loss == approx(-stats.poisson.logpmf(counts, rate * exposure).sum())

    problem = problem_of(config)
    weights = problem.objective.information_weights(problem.setup.observations, rate * exposure, fit.noise)
    assert weights @ exposure**2 == approx(exposure.sum() / rate)
