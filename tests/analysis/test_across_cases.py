from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import fitsweep
from fitsweep.analysis.branches import match_along, match_to
from fitsweep.analysis.case_selection import select_cases
from fitsweep.analysis.solutions import Solutions
from fitsweep.config.yaml_file import parse_yaml
from fitsweep.findings.sweep import Match
from fitsweep.results import summary as summary_module
from fitsweep.study.plan import Plan, describe_coords
from support import curve

INPUTS = Path(__file__).parent / "inputs"
X = np.linspace(0.1, 8, 24)


def stored(name):
    """The config of a stored input, and its table."""
    config, _ = parse_yaml((INPUTS / name / "sweep.yaml").read_text(), name)
    table = pd.read_csv(INPUTS / name / "data.csv")
    return config | {"data": {"measurements": table}}, table


def noise(count, sd, seed=0):
    return sd * np.random.default_rng(seed).standard_normal(count)


def two_rates(**sections):
    """Mirror solutions that are a pure relabelling."""
    y = np.exp(-2 * X) + np.exp(-0.3 * X) + noise(len(X), 0.004)
    rate = {"bounds": [0.01, 10]}
    return curve("exp(-p*x) + exp(-q*x)", X, y, {"p": rate, "q": rate}, **sections)


def unanalysed(points, **coords):
    return Solutions(coords, points, [True] * len(points))


class TestBranches:
    def test_a_bootstrap_keeps_to_one_twin(self, run):
        config, table = stored("mirror-in-bootstrap")
        results = run(config, sweep={"starts": 8, "replicates": 40}, derived={"half_life": "log(2)/ke"})
        summary = results.summary()
        own, (group,) = summary["cases"][0]["estimates"], summary["replicates"]

        def model(t, ka, ke, volume):
            return 100 / volume * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))

        values, covariance = curve_fit(model, table.time, table.c, [own["ka"], own["ke"], own["V"]])
        for name, value, error in zip(("ka", "ke", "V"), values, np.sqrt(np.diag(covariance))):
            assert group["parameters"][name]["mean"] == approx(value, abs=0.6 * error)
            assert group["parameters"][name]["sd"] == approx(error, rel=0.35)
        assert group["parameters"]["half_life"]["limits"] == approx([np.log(2) / values[1]] * 2, rel=0.1)

    @pytest.mark.parametrize("is_large", [False, True])
    def test_a_replicate_with_only_the_twin_is_relabelled(self, run, monkeypatch, is_large):
        results = run(two_rates(), sweep={"starts": 4, "replicates": 30})
        if is_large:
            monkeypatch.setattr(summary_module, "MOST_CASES_STORED", 5)
        summary = summary_module.summarise(results._archive, {}, 5)
        (group,), own = summary.replicates, summary.cases[0].estimates
        assert bool(summary.cases_left_out) == is_large
        assert (group.replicates, group.branches.left_out) == (29, 0)
        for name in "pq":
            assert group.parameters[name].limits == approx([own[name]] * 2, rel=0.05)

    @pytest.mark.parametrize("truth", [{"p": 2, "q": 0.3}, {"p": 0.3, "q": 2}])
    def test_synthetic_data_follow_the_truth(self, run, truth):
        replicates = {"count": 12, "method": "synthetic", "truth": truth, "noise": 0.004}
        results = run(two_rates(), sweep={"starts": 6, "replicates": replicates}, derived={"ratio": "p/q"})
        spreads = results.summary()["replicates"][0]["parameters"]
        expected = truth | {"ratio": truth["p"] / truth["q"]}
        assert {name: spread["mean"] for name, spread in spreads.items()} == approx(expected, rel=0.02)

    @pytest.mark.parametrize(
        ("twin", "lone", "match", "expected"),
        [
            ({"a": 1, "b": 5}, {"a": 1.1, "b": 5.2}, Match.RELABELLED, {"a": 5.2, "b": 1.1}),
            ({"a": -5, "b": 1}, {"a": -5.2, "b": 1.1}, Match.RELABELLED, {"a": 5.2, "b": 1.1}),
            ({"a": 2, "b": 7}, {"a": 2.1, "b": 7.2}, Match.LEFT_OUT, {"a": 2.1, "b": 7.2}),
            ({"a": 2, "b": 7}, {"a": 5.2, "b": 1.1}, Match.OWN, {"a": 5.2, "b": 1.1}),
        ],
    )
    def test_a_lone_minimum(self, twin, lone, match, expected):
        reference = unanalysed([{"a": 5, "b": 1}, twin])
        matched = match_to([reference, unanalysed([lone])], reference)[1]
        assert (matched.match, matched.estimates) == (match, expected)

    def test_swaps_that_were_seen_apart_are_combined(self):
        def points(*rows):
            return unanalysed([dict(zip("abc", row)) for row in rows])

        members = [points((1, 5, 9), (5, 1, 9)), points((1, 5, 9), (1, 9, 5)), points((9.1, 1.1, 5.1))]
        assert match_to(members, members[0])[2].estimates == {"a": 1.1, "b": 5.1, "c": 9.1}

    @pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-12, 0), (1, 1.7e9)])
    def test_a_branch_is_followed_while_it_drifts(self, unit, origin):
        members = []
        for step in range(8):
            twins = [{"a": origin + unit * (step + gap), "b": step * gap**2 + gap} for gap in (0, 3)]
            members.append(unanalysed(twins[:: -1 if step % 2 else 1], w=float(step)))
        assert [member.estimates["b"] for member in match_along(members, "w")] == [0] * 8

    def test_a_symmetry_at_one_swept_value_is_not_forced_on_the_others(self):
        members = [unanalysed([{"a": 5, "b": 1}, {"a": 1, "b": 5}], w=1.0), unanalysed([{"a": 1.1, "b": 5}], w=2.0)]
        assert match_along(members, "w")[1].match == Match.OWN

    def test_a_course_keeps_to_one_twin(self, tmp_path):
        time = np.arange(1.0, 61)
        data = {"measurements": pd.DataFrame({"time": time, "y": 4 + noise(60, 0.05)})}
        config = {"model": {"outputs": {"y": "b^2 + 0*time"}}, "parameters": {"b": {"bounds": [-3, 3]}}, "data": data}
        results = fitsweep.track(config | {"track": {"window": 10}, "sweep": {"starts": 4}}, tmp_path / "track.zarr")
        course = results.summary()["course"]["b"]
        assert abs(sum(point["estimate"] for point in course)) == approx(12, rel=0.01)
        assert not any(point["shift"] for point in course)

    def test_subsets_move_within_one_twin(self, run):
        config = two_rates()
        config["data"]["measurements"]["experiment"] = np.resize(list("abcd"), len(X))
        (movement,) = run(config, sweep={"starts": 6, "subsets": "each"}).summary()["movements"]
        ranges = sorted(moved["range"] for moved in movement["parameters"].values())
        assert ranges == [approx([0.3, 0.3], rel=0.1), approx([2, 2], rel=0.1)]
        assert all(moved["standard_errors_apart"] < 4 for moved in movement["parameters"].values())


def test_what_is_unidentified_has_no_spread_but_its_combination_has(run):
    config, table = stored("bootstrap-of-unidentified")
    results = run(config)
    (group,) = results.summary()["replicates"]
    for name in "AB":
        spread = group["parameters"][name]
        assert [spread[key] for key in ("mean", "sd", "bias", "limits")] == [None, None, None, [None, None]]
        assert "do not determine" in spread["unavailable"]
    values, covariance = curve_fit(lambda t, size, k: size * np.exp(-k * t), table.time, table.y)
    error = covariance[0, 0] ** 0.5
    assert group["combinations"]["A*B"]["limits"] == approx([values[0] - 2 * error, values[0] + 2 * error], abs=error)
    assert "not determined" in repr(results)


class TestLeaveOneOut:
    def test_the_discordant_experiment_is_named(self, run):
        config, table = stored("loo-hides-outlier")
        results = run(config)
        worst, *others = results.summary()["leave_one_out"][0]["experiments"]

        def model(t, size, k, shift):
            return size * np.exp(-(k + shift * (table.experiment == "e9")) * t)

        values, covariance = curve_fit(model, table.time, table.y, [5, 0.5, 0])
        assert (worst["experiment"], worst["parameter"], worst["significant"]) == ("e9", "k", True)
        assert worst["standard_errors"] == approx(values[2] / covariance[2, 2] ** 0.5, rel=1e-3)
        assert not any(row["significant"] for row in others)
        assert "without e9" in repr(results)
        assert "Experiment e9 disagrees" in repr(results)
        (case,) = results.summary({"subset": "without e9"})["cases"]
        assert case["coords"]["subset"] == "e0+e1+e2+e3+e4+e5+e6+e7+e8"

    def test_the_false_alarms_keep_to_the_level(self):
        from fitsweep.analysis.influence import experiment_influences
        from fitsweep.analysis.linearisation import Linearisation
        from support import study_of

        x = np.tile(np.arange(4.0), 8)
        config = curve("a + b*x", x, x, {"a": 1, "b": 1})
        config["data"]["measurements"]["experiment"] = np.repeat(list("abcdefgh"), 4)
        replicates = {"count": 300, "method": "synthetic", "truth": {"a": 1, "b": 2}, "noise": 0.1}
        study, alarms = study_of(config, sweep={"replicates": replicates}), 0
        for index in range(300):
            problem = study.case(index).problem
            observed = problem.setup.observations
            linear = Linearisation(
                problem, np.polyfit(x[observed.row], observed.value, 1)[::-1], study.config.statistics
            )
            alarms += experiment_influences(linear, study.dataset.labels)[0].significant
        assert 3 <= alarms <= 22

    def test_shared_values_cancel_in_a_difference(self, run):
        y = np.array([1.0, 1.2, 0.9, 1.1, 2.1, 1.8, 1.4, 1.5, 1.7])
        config = curve("m + 0*x", np.arange(9.0), y, {"m": 1}, objective={"name": "least_squares"})
        config["data"]["measurements"] = config["data"]["measurements"].assign(experiment=np.repeat(list("abc"), 3))
        named = {"ab": {"experiments": ["a", "b"]}, "bc": {"experiments": ["b", "c"]}}
        moved = run(config, sweep={"subsets": {"named": named}}).summary()["movements"][0]["parameters"]["m"]
        # The means differ by (Σc - Σa)/6.
        error = np.sqrt(3 * y[:6].var(ddof=1) + 3 * y[3:].var(ddof=1)) / 6
        assert moved["standard_errors_apart"] == approx((y[3:].mean() - y[:6].mean()) / error)
        assert moved["shared_data"] == "some"


class TestDesign:
    def test_the_advice_does_not_depend_on_the_point_of_the_valley(self, run):
        config, _ = stored("design-from-arbitrary-point")
        first, second = (run(config, seed=seed).design()["cases"][0]["next"] for seed in (0, 1))
        assert first["proposals"][0]["measure"] == second["proposals"][0]["measure"] == ["a", "b"]
        assert first["assumed_sd"] == approx(second["assumed_sd"], rel=1e-3)
        assert first["proposals"][-1]["standard_errors"] == approx(second["proposals"][-1]["standard_errors"], rel=1e-3)
        total = first["estimates"]["k1"] + first["estimates"]["k2"]
        assert first["valley"]["values"]["k1"] == approx([0.001, total - 0.001], rel=0.02)
        assert first["valley"]["undetermined"] == ["k1", "k2"]

    def test_each_response_keeps_its_own_noise(self, run):
        table = pd.DataFrame({"x": X, "u": 2 * X + noise(24, 0.01), "v": 3 * X + noise(24, 1, seed=1)})
        config = {"model": {"outputs": {"u": "a*x", "v": "b*x"}}, "parameters": {"a": 1, "b": 1}}
        plan = run(config, data={"measurements": table}).design()["cases"][0]["next"]
        errors = [curve_fit(lambda x, slope: slope * x, X, table[name])[1][0, 0] ** 0.5 for name in "uv"]
        assert list(plan["standard_errors_now"].values()) == approx(errors, rel=1e-4)
        assert list(plan["proposals"][0]["standard_errors"].values()) == approx(np.divide(errors, 2**0.5), rel=1e-4)


class TestFarOrigins:
    LABELS = (1700000000.0, 1700000100.0, 1700000200.5, 1700000233.3333333)
    PLAN = Plan({"t": LABELS}, 1, {}, ())

    def test_each_label_is_picked_as_it_is_printed(self):
        for position, label in enumerate(self.LABELS):
            assert select_cases(self.PLAN, {"t": describe_coords({"t": label})[2:]}).tolist() == [position]

    def test_a_value_between_labels_picks_none(self):
        with pytest.raises(fitsweep.InputError, match="has no value"):
            select_cases(self.PLAN, {"t": 1700000030})

    def test_two_peaks_stay_apart(self, run, cli):
        t = 1.7e9 + np.arange(0, 4, 0.05)
        y = sum(size * np.exp(-(((t - 1.7e9 - at) / 0.1) ** 2)) for size, at in ((1, 1.6), (0.9, 2.3)))
        first, second = (
            run(
                curve("h*exp(-((x - c)/0.1)^2)", t, y + noise(80, 0.01), {"h": 1, "c": 1.7e9 + at}, sweep={"starts": 1})
            )
            for at in (1.62, 2.28)
        )
        assert len(first.compare(second)["cases"][0]["minima"]) == 2
        for command in ("query", "compare"):
            text = cli(command, first.path, second.path).out
            assert "1700000001.6" in text or "1700000001.59" in text
            assert "1700000002.3" in text or "1700000002.29" in text

    def test_ticks_are_told_apart(self):
        from matplotlib.figure import Figure

        from fitsweep.report.plots.style import scale_to_suit

        ax, values = Figure().subplots(), [2454300.800, 2454300.822]
        ax.plot(values)
        scale_to_suit(ax, "y", values, resolution=0.005)
        ax.figure.draw_without_rendering()
        assert [float(label.get_text()) for label in ax.get_yticklabels()] == approx(ax.get_yticks(), abs=1e-6, rel=0)
        assert np.ptp(ax.get_ylim()) < 0.05
