"""Steady states, and experiments that start from one, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq, least_squares

from fitsweep.errors import InputError
from fitsweep.status import Status
from simulating import Simulated, central_differences
from support import CONFIGS, fit_once, study_of

METHODS = pytest.mark.parametrize("method", ["auto", "explicit", "stiff"])
CHEMOSTAT = {"S": "D*(10 - S) - mu*S/(K + S)*X/0.5", "X": "(mu*S/(K + S) - D)*X"}
TANK = {"odes": {"x": "feed - k*x"}, "initial": {"x": 0}}


def at_rest(odes, initial, parameters, **solver):
    return Simulated({"odes": odes, "initial": initial}, parameters, [np.inf], **solver)


def check(got, exact, rel=1e-7):
    assert got.failure is None
    assert got.values.ravel() == approx(np.ravel(exact(got.point)), rel=rel, abs=1e-9)
    slopes = central_differences(lambda p: np.ravel(exact(p)), got.point)
    assert got.sensitivities.reshape(slopes.shape) * got.point == approx(slopes * got.point, rel=100 * rel, abs=1e-7)


@METHODS
def test_a_row_for_each_operating_point_with_washout(method):
    rates = np.array([0.1, 0.3, 0.4, 0.6])
    model = {"odes": CHEMOSTAT, "initial": {"S": 10, "X": 1}, "steady_state": True}

    def exact(p):
        substrate = np.where(rates < 0.5, p[1] * rates / (p[0] - rates), 10)
        return np.column_stack([substrate, 0.5 * (10 - substrate)])

    check(Simulated(model, {"mu": 0.5, "K": 2.0}, {"D": rates}, method=method), exact)


@METHODS
def test_conserved_totals(method):
    odes = {"A": "off*C - on*A*B", "B": "off*C - on*A*B", "C": "on*A*B - off*C"}

    def exact(p):
        bound = brentq(lambda c: p[0] * (p[2] - c) * (2 - c) - p[1] * c, 0, 2, xtol=1e-15)
        return [p[2] - bound, 2 - bound, bound]

    check(at_rest(odes, {"A": "total", "B": 2, "C": 0}, {"on": 3.0, "off": 0.7, "total": 5.0}, method=method), exact)


def test_a_conserved_total_whose_weights_are_fitted():
    got = at_rest({"a": "k*(b - a)", "b": "k*(a - b)/V"}, {"a": 1, "b": 0}, {"k": 2.0, "V": 3.0})
    check(got, lambda p: [1 / (1 + p[1])] * 2)


def test_an_end_state_that_depends_on_the_path():
    got = at_rest({"S": "-b*S*I", "I": "b*S*I - g*I"}, {"S": 0.99, "I": 0.01}, {"b": 2.0, "g": 1.0})
    check(got, lambda p: [brentq(lambda s: np.log(s / 0.99) + p[0] / p[1] * (1 - s), 1e-3, 0.5, xtol=1e-15), 0])


@pytest.mark.parametrize("slow", [1e-3, 1e-6, 1e-9])
def test_slow_motion_is_not_mistaken_for_rest(slow):
    odes = {"a": "b - fast*a", "b": "fast*a - b - slow*b + slow*c", "c": "slow*(b - c)"}
    got = at_rest(odes, {"a": 1, "b": 0, "c": 0}, {"fast": 2.0, "slow": slow})
    assert got.values[0] == approx([0.2, 0.4, 0.4], rel=1e-6)
    assert got.sensitivities[0, :, 0] == approx([-0.08, 0.04, 0.04], rel=1e-4)


@METHODS
@pytest.mark.parametrize(("start", "end"), [(1 + 1e-3, 2), (1 - 1e-3, 0), (1 + 1e-13, 2), (5, 2)])
def test_the_stable_state_that_the_initial_values_lead_to(method, start, end):
    got = at_rest({"x": "x*(x - 1)*(top - x)"}, {"x": start}, {"top": 2.0}, method=method)
    assert (got.values[0, 0], got.sensitivities[0, 0, 0]) == approx((end, end / 2), abs=1e-7)


@pytest.mark.parametrize(("inoculum", "biomass"), [(1e-14, 4.75), (0, 0)])
def test_a_trace_of_biomass_grows_but_none_stays_none(inoculum, biomass):
    got = at_rest(CHEMOSTAT, {"S": 3, "X": inoculum}, {"mu": 0.5, "K": 2.0, "D": 0.1})
    assert got.values[0, 1] == approx(biomass)


def test_slow_approaches():
    assert at_rest({"x": "-k*(x - 1)^2"}, {"x": 2}, {"k": 1.0}).values[0, 0] == approx(1, abs=1e-7)
    ringing = at_rest({"x": "v", "v": "-k*(x - 1) - 0.02*v"}, {"x": 0, "v": 0}, {"k": 1.0})
    assert ringing.values[0] == approx([1, 0], abs=1e-8)


@pytest.mark.parametrize("feed", ["u if time > 1e4 else 0", "u*(1 - exp(-time/1e6))"])
def test_what_happens_late_is_waited_for(feed):
    check(at_rest({"x": f"({feed}) - x"}, {"x": 0}, {"u": 3.0}), lambda p: p)


@METHODS
@pytest.mark.parametrize(
    ("odes", "initial"),
    [
        ({"x": "k"}, {"x": 0}),
        ({"x": "k*x"}, {"x": 1}),
        ({"x": "k*x^2"}, {"x": 1}),
        ({"x": "k*exp(-x)"}, {"x": 1}),
        ({"x": "1e-3*k", "y": "-1e6*y"}, {"x": 1, "y": 1}),
        ({"x": "k*sin(time) - x"}, {"x": 0}),
        ({"x": "k*(x - 1)"}, {"x": 1}),
        ({"x": "k - 4*x + x^2*y", "y": "3*x - x^2*y"}, {"x": 1, "y": 1}),
        ({"x": "k - 4*x + x^2*y", "y": "3*x - x^2*y"}, {"x": "k", "y": "3/k"}),
    ],
    ids=["drift", "growth", "blow-up", "creep", "stiff drift", "forced", "unstable", "cycle", "unstable focus"],
)
def test_no_steady_state_is_a_status(method, odes, initial):
    got = at_rest(odes, initial, {"k": 1.0}, method=method)
    assert got.failure == Status.NO_STEADY_STATE
    assert np.isnan(got.values).all()


def test_a_time_course_that_ends_at_steady_state():
    t = np.array([0, 1, np.inf])
    check(Simulated(TANK, {"feed": 2.0, "k": 0.5}, t), lambda p: -p[0] / p[1] * np.expm1(-p[1] * t))


@METHODS
def test_experiments_that_start_from_steady_states(method):
    before, dose, settles, t = np.array([1.0, 4, 1, 1]), np.array([0, 0, 3.0, 0]), np.array([1, 1, 1, 0]), [0, 0.7]
    table = pd.DataFrame({"experiment": range(4), "before": before, "dose": dose, "settles": settles})
    model = TANK | {"equilibrate": {"with": {"feed": "before*feed"}, "then": {"x": "x + dose"}, "when": "settles"}}
    rows = {"experiment": np.repeat(range(4), 2), "time": t * 4}

    def exact(p):
        start = settles * (before * p[0] / p[1] + dose)
        return p[0] / p[1] + np.outer(start - p[0] / p[1], np.exp(-p[1] * np.array(t)))

    got = Simulated(model, {"feed": 2.0, "k": 0.5}, rows, data={"experiments": table}, method=method)
    check(got, exact, 1e-6)
    assert np.array_equal(got.simulator.predict(got.point).values, got.values.ravel())


@pytest.mark.parametrize("feed", ["5 if time >= 0 else 1", "u"])
def test_the_clock_stands_just_before_the_start(feed):
    data = {"inputs": pd.DataFrame({"time": [0, 0], "u": [1.0, 5.0]})}
    got = Simulated(TANK | {"define": {"feed": feed}, "equilibrate": True}, {"k": 0.5}, [0, 2.0], data=data)
    check(got, lambda p: (5 - 4 * np.exp(-p * np.array([0, 2]))) / p)


def test_the_clock_can_run_while_settling():
    model = TANK | {"define": {"feed": "5 if time > 3 else 1"}, "equilibrate": {"with": {"time": "time"}}}
    check(Simulated(model, {"k": 0.5}, [0, 2.0]), lambda p: (1 + 4 * np.exp(-p * np.array([0, 2]))) / p)


def test_repeated_rows_fit_their_average(tmp_path):
    (tmp_path / "rows.csv").write_text("time;x\nInf;3,5\ninf;4,5\n0,0;0\n")
    config = {"model": TANK | {"constants": {"feed": 2}}, "data": {"measurements": tmp_path / "rows.csv"}}
    assert fit_once(config, parameters={"k": 3.0}).estimate == approx([0.5])


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ({"equilibrate": {"with": {"fed": 1}}}, r"model.equilibrate.with.fed: unknown name 'fed'. Did you mean 'feed'"),
        ({"equilibrate": {"with": {"x": 1}}}, "a state cannot be replaced"),
        ({"equilibrate": {"then": {"k": 1}}}, "model.equilibrate.then.k: 'k' is not a state"),
        ({"equilibrate": {"when": "x > 1"}}, "model.equilibrate.when: this must be fixed"),
        ({"equilibrate": {"with": {"k": "feed", "feed": "k"}}}, "circular"),
        ({"odes": {}, "initial": {}, "outputs": {"x": "feed/k"}, "steady_state": True}, "this needs states"),
    ],
)
def test_mistakes_are_named(addition, message):
    data = {"measurements": pd.DataFrame({"time": [1], "x": [1]})}
    with pytest.raises(InputError, match=message):
        study_of({"model": TANK | addition, "data": data, "parameters": {"feed": 1, "k": 1}})


def test_the_chemostat_example_against_a_fit_of_its_closed_form(run):
    dilution, *measured = pd.read_csv(CONFIGS / "chemostat/steady.csv").to_numpy().T

    def residuals(p):
        substrate = p[1] * (dilution + p[3]) / (p[0] - dilution - p[3])
        return np.ravel([substrate, p[2] * dilution * (300 - substrate) / (dilution + p[3])]) / np.ravel(measured) - 1

    expected = least_squares(residuals, [0.5, 20, 0.45, 0.02], x_scale="jac", xtol=1e-14, ftol=1e-14)
    best = run("chemostat", sweep={"starts": 8}).best()
    assert best.loss == approx(2 * expected.cost, rel=1e-7)
    assert best.estimate.values == approx(expected.x, rel=1e-5)


def test_the_step_example_recovers_the_simulated_values():
    assert fit_once("chemostat/steps").estimate[:3] == approx([0.5, 20, 0.45], rel=0.15)


@pytest.mark.parametrize("times", [None, [1, 2, 4, np.inf], [np.inf] * 4])
def test_reports_are_drawn(run, cli, times):
    rows = pd.DataFrame({"x": [1.6, 2.5, 3.4, 4.1], **({"time": times} if times else {"feed": [0.8, 1.2, 1.7, 2]})})
    model = TANK | ({"constants": {"feed": 2}} if times else {"steady_state": True})
    archive = run({"model": model, "data": {"measurements": rows}, "parameters": {"k": 1.0}}).path
    assert cli("report", archive, "-o", "report.html").status == 0
    assert [row["measured"] for row in cli("simulate", archive, "--json").json()["predictions"]] == list(rows.x)
    assert cli("design", archive).status == 0


def test_binding_networks_with_rates_over_eight_decades():
    """Reversible binding with no cycle is at rest exactly where every reaction is balanced."""
    pairs = {"AB": ("A", "B"), "ABC": ("AB", "C"), "CD": ("C", "D"), "AD": ("A", "D"), "ADB": ("AD", "B")}
    species = ["A", "B", "C", "D", *pairs]
    define = {f"v{name}": f"on{name}*{a}*{b} - off{name}*{name}" for name, (a, b) in pairs.items()}
    odes = {
        one: " ".join([f"v{one}" if one in pairs else "0", *(f"- v{name}" for name in pairs if one in pairs[name])])
        for one in species
    }
    model = {"define": define, "odes": odes, "initial": {one: int(one not in pairs) for one in species}}
    simulator = Simulated(model, {kind + name: 1.0 for name in pairs for kind in ("on", "off")}, [np.inf]).simulator
    contents = np.array([[part in one for one in species] for part in "ABCD"])
    for rates in 10 ** np.random.default_rng(0).uniform(-4, 4, (40, 5, 2)):
        got = simulator.predict(rates.ravel())
        assert got.failure is None
        amount = dict(zip(species, got.values))
        balanced = [on / off * amount[a] * amount[b] for (on, off), (a, b) in zip(rates, pairs.values())]
        assert got.values[4:] == approx(balanced, rel=1e-5, abs=1e-9)
        assert contents @ got.values == approx(1, rel=1e-6)
        # Only the ratio of a reaction's two rates matters.
        assert (got.sensitivities * rates.ravel()).reshape(9, 5, 2).sum(axis=2) == approx(0, abs=1e-5)
