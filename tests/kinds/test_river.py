"""The White River, against plans that were evaluated and optimised independently with SciPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep import InputError
from fitsweep.status import Status
from simulated_json import simulate_config
from support import as_config, example_path, fit_once, problem_of, study_of

PLANS = json.loads((Path(__file__).parent / "white_river_plans.json").read_text())
SOLVERS = ["slp", {"name": "scipy", "method": "SLSQP"}]


def river(starts, **settings):
    config = as_config("white_river", estimator=None, sweep={"starts": starts})
    return config | {"river": config["river"] | settings}


def decisions(plan):
    routes = {}
    for route in plan["routes"]:
        source, target = route["kind"].replace("section", "river").split("_to_")
        if route["from"] != route["to"] or (source, target) == ("polluter", "river"):
            routes[f"{source}_{route['from']}_to_{target}_{route['to']}"] = route["share"]
    return routes | {f"removal_{section}": removal for section, removal in plan["removal"].items()}


@pytest.mark.parametrize("name", PLANS)
def test_the_profiles_and_costs_of_given_plans(name):
    expected, record = PLANS[name], simulate_config(river([decisions(PLANS[name])]), {})
    plan = record["plan"]
    assert record["loss"] == approx(expected["total_cost_usd"], abs=0.2)
    assert plan["cost_items"] == approx(expected["cost_items_usd"], abs=0.2)
    for ours, theirs in (("oxygen", "do_mg_per_l"), ("bod", "bod_mg_per_l")):
        assert plan[ours] == approx(expected[theirs], abs=1e-5)
    assert plan["flow_cfs"] == approx(expected["flow_cfs"], abs=1e-4)
    assert (plan["binding_sections"], plan["violated_sections"]) == (
        expected["binding_sections"],
        expected["violated_sections"],
    )


def test_the_derivatives_match_differences():
    study = study_of(
        river([decisions(PLANS["best_known"]) | {"polluter_6_to_river_6": 0.7, "plant_40_to_river_44": 0.9}])
    )
    problem, plan = study.case(0).problem, study.starts.draw(0)[0]
    places = np.flatnonzero(plan > 0)
    exact = problem.derivatives(plan, places)
    for column, step in enumerate(1e-6 * np.eye(len(plan))[places]):
        above, below = (problem.derivatives(plan + sign * step, places[:0]) for sign in (1, -1))
        assert exact.gradient[column] == approx((above.loss - below.loss) / 2e-6, rel=1e-6, abs=1e-3)
        assert exact.jacobian[:, column] == approx((above.excess - below.excess) / 2e-6, abs=1e-6)


def test_both_solvers_reach_the_optimum_of_the_published_piping(run):
    for case in run("white_river/published_piping").summary()["cases"]:
        assert (case["loss"], case["plan"]["binding_sections"]) == (approx(1831287.0, abs=1), [6, 46])
        assert [case["estimates"][f"removal_{site}"] for site in (6, 16, 46)] == approx(
            [0.836317455, 0.8, 0.951275259], abs=1e-5
        )


@pytest.mark.parametrize("estimator", SOLVERS, ids=str)
def test_shares_are_optimised_after_the_removals(estimator):
    fit = fit_once(river([{"polluter_40_to_plant_46": 1}]), estimator=estimator)
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(1829113.1, abs=5))


@pytest.mark.parametrize("estimator", SOLVERS, ids=str)
def test_on_site_treatment_needs_an_easier_standard(run, estimator):
    results = run(
        river([{}], longest_pipe=0), estimator=estimator, sweep={"starts": [{}], "values": {"standard": [4, 4.5, 5]}}
    )
    assert results.best().loss.values == approx([1457533.1, 1986080.2, np.nan], rel=1e-5, nan_ok=True)
    impossible = results.summary({"standard": 5})["cases"][0]
    assert impossible["starts"]["failures"] == {"infeasible": 1}
    assert {40, 41} <= set(impossible["plan"]["violated_sections"])
    assert results.query(top=1).standard.item() == 4


def test_the_temperature_as_an_axis(run):
    config = river([{"polluter_40_to_plant_46": 1}], fixed_piping=True)
    assert run(config, sweep=config["sweep"] | {"values": {"temperature": [20, 25]}}).best().loss.values == approx(
        [1398323, 1831287], abs=1
    )


@pytest.mark.slow
def test_adding_pipes_matches_the_best_known_plan(run, tmp_path):
    results = run("white_river", sweep={"starts": [{"plant_40_to_river_44": 1}]})
    (case,) = results.summary()["cases"]
    assert case["loss"] <= 1608640
    assert case["plan"]["violated_sections"] == []
    assert sum(case["plan"]["cost_items"].values()) == approx(case["loss"], abs=2)
    html = results.report(tmp_path / "river.html").read_text("utf-8")
    assert all(words in html for words in ("Plot: oxygen", "cost item", "which binds in section"))


def test_drawn_patterns_are_valid_and_stay_as_their_count_grows():
    study = study_of(river(40))
    patterns, decided = study.starts.draw(0), study.decisions
    assert (study_of(river(5)).starts.draw(0) == patterns[:5]).all()
    assert len({(pattern[decided.is_pipe] > 0).tobytes() for pattern in patterns}) > 35
    assert max(np.bincount(decided.group, pattern[decided.is_route]).max() for pattern in patterns) <= 1


def test_flow_augmentation_dilutes():
    # With no length the section only mixes: (10*2 + 10*4 + 8 q)/(20 + q) = 5 needs q = 40/3.
    names = list(pd.read_csv(example_path("white_river").parent / "sections.csv").columns)
    tables = {
        "sections": pd.DataFrame([[1, 0, 0, 0.1, 1, 0, 1, 0]], columns=names),
        "inflows": pd.DataFrame({"section": [1], "flow_cfs": 10, "bod_mg_per_l": 1, "dissolved_oxygen_mg_per_l": 2}),
        "polluters": pd.DataFrame(
            {"section": [1], "flow_cfs": 10, "raw_bod_mg_per_l": 9, "dissolved_oxygen_mg_per_l": 4}
        ),
    }
    reservoir = {"section": 1, "most_flow": 50, "cost": 300, "dissolved_oxygen": 8}
    assert fit_once({"river": tables | {"augmentation": [reservoir]}, "sweep": {"starts": 1}}).loss == approx(4000)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (river([{"polluter_40_to_plant_47": 1}]), "not a decision"),
        (river([{"plant_40_to_river_44": 0.7, "plant_40_to_river_45": 0.7}]), "add up to more than 1"),
        (river(1, exempt=[99]), "not a section"),
        (river(1) | {"estimator": "trust_region"}, "these can: slp, add_pipes, scipy with method SLSQP"),
        (river(1) | {"parameters": {"a": 1}}, "no meaning for a river"),
    ],
)
def test_bad_input(config, words):
    with pytest.raises(InputError, match=words):
        problem_of(config)
