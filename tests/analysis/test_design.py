import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fitsweep
from support import as_config, curve, example_path, study_of

X = np.linspace(1, 2, 8)
Y = 2 * X + 0.05 * np.random.default_rng(0).standard_normal(8)


def only_design(results, **where):
    (design,) = results.design(where)["cases"]
    return design


def test_butene_run_1_and_the_pair_1_and_2_are_best(run):
    folder = example_path("butene").parent
    data = {
        "measurements": str(folder / "measurements_exact.csv"),
        "experiments": str(folder / "experiments_exact.csv"),
    }
    design = only_design(run("butene", data=data, sweep={"subsets": ["each", "all"]}))
    singles = {row["label"][-1]: row["ln_det"] for row in design["experiments"]}
    assert singles == approx(
        {"1": -10.8532, "2": -14.1944, "3": -19.1699, "4": -16.4425, "5": -27.6143, "6": -31.1450, "7": -26.5219},
        abs=2e-4,
    )
    assert design["experiments"][0]["label"] == "exact_run1"
    assert (design["pairs"][0]["label"], design["pairs"][0]["ln_det"]) == (
        "exact_run1+exact_run2",
        approx(-7.7230, abs=1e-4),
    )


def test_measuring_x4_would_separate_chemcells_parameters(run):
    plan = only_design(run("chemcell"), subset=80)["next"]
    first = plan["proposals"][0]
    assert first["measure"] == ["x1", "x2", "x3", "x4"]
    for name in ("a2", "a3"):
        assert plan["standard_errors_now"][name] > plan["estimates"][name] > 10 * first["standard_errors"][name]


def test_a_line_is_best_measured_at_the_ends_with_the_errors_to_expect(run):
    results = run(
        curve("a + b*x", X, Y, {"a": 1, "b": 1}), design={"vary": {"x": {"from": -5, "to": 9, "count": 15}}, "count": 2}
    )
    design = only_design(results)
    proposals, x = design["next"]["proposals"], np.r_[X, 9, -5]
    assert [proposal["settings"] for proposal in proposals] == [{"x": 9}, {"x": -5}]
    variance, rows = np.polyfit(X, Y, 1, full=True)[1][0] / 6, np.c_[np.ones(10), x]
    assert list(proposals[1]["standard_errors"].values()) == approx(
        np.sqrt(variance * np.diag(np.linalg.inv(rows.T @ rows)))
    )
    logs = rows[:8] * np.polyfit(X, Y, 1)[::-1]
    own = design["experiments"][0]
    assert (own["smallest_eigenvalue"], own["trace_of_inverse"]) == approx(
        (np.linalg.eigvalsh(logs.T @ logs)[0], np.trace(np.linalg.inv(logs.T @ logs)))
    )


@pytest.mark.parametrize("goal", ["discrimination", "blend"])
def test_rivals_are_told_apart_where_they_differ(run, goal):
    rivals = {"line": {}, "folded": {"model": {"outputs": {"y": "b*abs(x)"}}}}
    results = run(
        curve("b*x", X, Y, {"b": 1}), sweep={"models": rivals}, design={"vary": {"x": [-3, 0, 3.1]}, "goal": goal}
    )
    plan = only_design(results, model="line")["next"]
    assert (plan["between"], plan["proposals"][0]["settings"]) == (["line", "folded"], {"x": -3})


def test_mirror_minima_are_told_apart_by_a_hidden_quantity(run):
    config = curve("b^2*x", X, Y, {"b": {"bounds": [-3, 3]}})
    config["model"]["define"] = {"signed": "b*x"}
    results = run(config, design={"measure": [["y"], ["signed"]], "goal": "discrimination"})
    assert only_design(results)["next"]["proposals"][0]["measure"] == ["signed"]


def test_candidates_can_be_added_to_a_finished_sweep(run, client):
    results = run("tracer/free_delay")
    design = {"candidates": pd.DataFrame({"experiment": ["still", "moving"], "omega": [0, 4]}), "times": [0.5, 1, 2]}
    again = fitsweep.run(as_config("tracer/free_delay", design=design), results.path, client)
    first = only_design(again)["next"]["proposals"][0]
    assert (first["name"], first["times"]) == ("moving", [0.5, 1, 2])


def test_unknown_candidates_are_refused():
    with pytest.raises(fitsweep.InputError, match=r"design\.vary\.omgea.*Did you mean 'omega'"):
        study_of("tracer", design={"vary": {"omgea": [1]}})
